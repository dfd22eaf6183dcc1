"""The log from end to end: every store, separate roles, the pickers, and trimming."""
import re
import threading

import pytest

from harness import SOURCE, wait_for
from harness.cluster import MIB

LINES = [b"line %d of the input: %s" % (n, b"ab, c" * (n % 13)) for n in range(100_000)]


@pytest.mark.parametrize("store", [pytest.param("bdb", marks=pytest.mark.quick), "lmdb"])
def test_lines_come_back_after_every_replica_is_killed(make_cluster, store):
    cluster = make_cluster(store=store)
    assert cluster.submit(LINES) == list(range(1, len(LINES) + 1))
    assert cluster.tail(len(LINES)) == LINES
    cluster.kill()
    cluster.start()
    assert cluster.submit([b"one more"]) == [len(LINES) + 1]
    assert cluster.check_logs(len(LINES) + 1) == LINES + [b"one more"]


@pytest.mark.parametrize("store", ["bdb", "lmdb", pytest.param("memory", marks=pytest.mark.quick)])
def test_lines_come_back_when_the_leader_is_killed_in_the_middle(make_cluster, measured, store):
    cluster = make_cluster(store=store)
    leader = cluster.leader()
    writer = cluster.writer()
    submit = cluster.spawn("paxosctl", "submit", cluster.config, piped=True).popen
    killed = threading.Event()

    def feed():
        with submit.stdin:
            submit.stdin.writelines(line + b"\n" for line in LINES[:90_000])
            submit.stdin.flush()
            killed.wait()
            submit.stdin.writelines(line + b"\n" for line in LINES[90_000:])

    threading.Thread(target=feed, daemon=True).start()
    indexes = [int(submit.stdout.readline()) for _ in range(30_000)]
    leader.kill()
    killed.set()
    indexes += map(int, submit.stdout)
    assert submit.wait() == 0
    writer.wait_progress()
    measured("stall", writer.take_stall())
    leader.start()
    cluster.wait_voting()
    log = cluster.check_logs(indexes[-1])
    assert [log[index - 1] for index in indexes] == LINES
    assert indexes == sorted(indexes) and len(log) == len(LINES) + writer.sent


@pytest.mark.parametrize("picker, fewest, most", [("random", 2, 3), ("all", 7, 8)])
def test_accept_requests_go_only_to_the_picked_quorum(make_cluster, measured, picker, fewest, most):
    cluster = make_cluster(8, f"quorum-2 2\nquorum-picker {picker}", store="memory")
    batches = 400
    submit = cluster.spawn("paxosctl", "submit", cluster.config, piped=True).popen

    def trial():
        before = cluster.accept_requests()
        for _ in range(batches):
            submit.stdin.write(b"a batch to itself\n")
            submit.stdin.flush()
            assert submit.stdout.readline()
        counts = [count - before[i] for i, count in cluster.accept_requests().items()]
        print(counts)
        return fewest <= sum(counts) / batches <= most and min(counts) >= batches / 16 and counts

    # On a loaded machine the leader rightly avoids slow acceptors, which spoils a trial.
    counts = wait_for(trial, f"{fewest} to {most} requests a batch, spread over all acceptors")
    measured("accept requests", sum(counts) / batches, "a batch")
    measured("least asked acceptor", 100 * min(counts) / batches, "% of batches")


@pytest.mark.quick
def test_separate_roles_survive_the_loss_of_each(make_cluster, measured):
    cluster = make_cluster(4, "quorum-2 2", proposers=2)
    learner = cluster.spawn("learner", cluster.config)
    writer = cluster.writer()
    for victim in (cluster.leader(), cluster.nodes[0], cluster.nodes[3]):
        victim.kill()
        writer.wait_progress()
        victim.start()
        cluster.wait_voting()
    cluster.kill(cluster.proposers)
    cluster.start()
    writer.wait_progress()
    measured("longest stall", writer.take_stall())
    log = cluster.check_logs()
    wait_for(lambda: learner.output().count(b"\n") == len(log), "the learner to catch up")
    assert [line.split(b"\t")[1] for line in learner.output().splitlines()] == log
    learner.stop()


@pytest.mark.parametrize("store", ["bdb", "lmdb"])
def test_log_retain_gives_space_back(make_cluster, measured, store):
    cluster = make_cluster(1, "log-retain 4mb", store=store, prints_values=False)
    value = b"v" * (MIB // 16)
    for _ in range(16):
        last = cluster.submit([value] * 128)[-1]
    disk = cluster.nodes[0].disk
    wait_for(lambda: disk.used_bytes() < 64 * MIB, "the disk to hold under half of the 128 MiB")
    measured("disk after 128 MiB", disk.used_bytes() / MIB, "MiB")
    cluster.kill()
    cluster.start()
    assert cluster.tail(32, first=last - 31) == [value] * 32
    assert "trimmed" in cluster.ctl("tail", "--from", 1, "--count", 1, expect=1).stderr


@pytest.mark.parametrize("path", sorted((SOURCE / "config").glob("*.conf")), ids=lambda p: p.name)
def test_shipped_config_runs(make_cluster, path):
    text = path.read_text()
    lines = [line.partition("#")[0].strip() for line in text.splitlines()]
    keys = [line.split()[0] for line in lines if line]
    store = re.search(r"^storage-backend\s+(\w+)", "\n".join(lines), re.M)
    ours = r"(replica|acceptor|proposer|storage-backend|\w+-env-path|metrics-port)\s"
    cluster = make_cluster(keys.count("replica") + keys.count("acceptor"),
                           "\n".join(line for line in lines if not re.match(ours, line)),
                           store=store[1] if store else "memory", proposers=keys.count("proposer"),
                           program="zone_picker" if "/zone_picker" in text else "replica")
    cluster.run("paxosctl", "check", path)
    assert cluster.submit(LINES[:1000]) == list(range(1, 1001))
    assert cluster.check_logs(1000) == LINES[:1000]
