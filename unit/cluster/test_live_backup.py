"""paxosctl backup from a running member."""
import re
import signal
import subprocess
import time

import pytest

from harness import SOURCE, KvClient, Process, program, wait_for
from harness.cluster import MIB
from harness.disk import SYNC_HANGS, Disk
from harness.kv_writer import KvWriter


def last_index(done):
    return int(re.search(r"after (\d+) is missing", done.stdout)[1])


def restored(make_cluster, backup, said, *arguments, **options):
    new = make_cluster(*arguments, start=False, **options)
    for node in new.nodes:
        done = new.run("paxosctl", "restore", node.write_config(), node.id, backup)
        assert done.stdout.splitlines()[:-1] == said.stdout.splitlines()[:-1]
    new.start()
    new.wait_voting()
    return new


@pytest.mark.quick
def test_a_loaded_log_is_restored_with_every_earlier_value(make_cluster, tmp_path, measured):
    old = make_cluster(3, prints_values=False)
    writer = old.writer(rate=10000, size=1000)
    writer.wait_progress(10000)
    acknowledged = list(writer.indexes)
    writer.take_stall()
    # The clients' file names no store, as on another machine.
    said = old.ctl("backup", old.others(old.leader())[0].id, tmp_path / "backup")
    measured("longest stall during a backup", writer.take_stall())
    writer.finish()
    last = last_index(said)
    assert last >= acknowledged[-1] and "values 1 to" in said.stdout

    new = restored(make_cluster, tmp_path / "backup", said, 1, store="wal", prints_values=False)
    assert new.submit([b"new"]) == [last + 1]
    assert new.tail(last) == [writer.value(number) for number in range(last)]


def test_snapshots_and_trimming_go_on_meanwhile(make_cluster, tmp_path):
    settings = "snapshot-every 8kb\nlog-retain 8kb"
    old = make_cluster(3, settings, program="kv")
    writer = KvWriter(old, rate=10000)
    for node in old.nodes:
        node.wait_for_log("stored a snapshot")
    wait_for(lambda: " values 1 to" not in old.ctl("verify").stdout, "trimmed logs")
    for number in range(6):
        writer.wait_progress(20)
        counts = list(writer.counts)
        said = old.ctl("backup", number % 3, tmp_path / f"backup{number}")
        assert "a snapshot at value" in said.stdout and "trimmed" not in said.stdout
    writer.finish()

    writer.counts = counts
    new = restored(make_cluster, tmp_path / "backup5", said, 2, settings, program="kv")
    writer.check(new.nodes)


def test_a_trim_overtakes_the_copy(make_cluster, tmp_path):
    old = make_cluster(1, store="memory", prints_values=False)
    values = [b"%d" % number * 30000 for number in range(100, 500)]
    old.submit(values[:-1])
    disk = Disk(tmp_path / "backups", faulty=True)
    disk.inject(SYNC_HANGS)
    backup = Process(tmp_path / "copy",
                     [program("paxosctl"), "backup", old.config, 0, disk.data / "backup"],
                     environment=disk.environment())
    old.clients.append(backup)
    disk.wait_struck(SYNC_HANGS)
    old.ctl("trim", 399)
    old.submit(values[-1:])
    wait_for(lambda: "values 400 to 400" in old.ctl("verify").stdout, "the trim")
    disk.mend()
    assert backup.wait() == 0, backup.log()
    said = subprocess.CompletedProcess("backup", 0, backup.output().decode())
    assert "Values 1 to 399 are trimmed" in said.stdout
    new = restored(make_cluster, disk.data / "backup", said, 1, prints_values=False)
    assert new.tail(1, 400) == values[-1:]


def test_a_member_that_is_behind_catches_up_first(make_cluster, tmp_path):
    cluster = make_cluster(3)
    behind = cluster.others(cluster.leader())[0]
    behind.stop()
    last = cluster.submit([b"x" * 100000] * 100)[-1]
    behind.start()
    done = wait_for(lambda: (done := cluster.ctl("backup", behind.id, tmp_path / "backup", "--live",
                                                 expect=None)).returncode == 0 and done, "a backup")
    assert last_index(done) == last


def test_a_stall_does_not_make_the_log_cross_the_link_twice(make_cluster, tmp_path):
    def received():
        return int(re.search(r"eth0: *(\d+)", host.run("cat", "/proc/net/dev"))[1])

    cluster = make_cluster(3, store="memory", network=True, prints_values=False)
    cluster.submit([b"x" * (MIB // 16)] * 16 * 20)
    host = cluster.client_host = cluster.network.add_host()
    cluster.network.throttle(host, 80)
    backup = cluster.spawn("paxosctl", "backup", cluster.config, 0, tmp_path / "backup")
    wait_for(lambda: received() > 2 * MIB, "the copy to be under way")
    cluster.network.block([node.host for node in cluster.nodes], [host])
    time.sleep(0.5)  # for the request to be repeated
    cluster.network.heal()
    assert backup.wait() == 0, backup.log()
    assert received() < 28 * MIB


def test_failures_are_explained_and_leave_no_file(make_cluster, tmp_path):
    cluster = make_cluster(3, store="memory")
    cluster.submit([b"value"])
    path = tmp_path / "backup"
    assert "No such file" in cluster.ctl("backup", 0, path / "file", expect=1).stderr
    assert "exists already" in cluster.ctl("backup", 0, cluster.config, expect=1).stderr
    assert "no acceptor 3" in cluster.ctl("backup", 3, path, expect=1).stderr
    cluster.kill(cluster.nodes[1:])
    assert "acceptor 1 does not answer" in cluster.ctl("backup", 1, path, expect=1).stderr
    assert "stop acceptor 0" in cluster.ctl("backup", 0, path, "--timeout", 0.3, expect=1).stderr
    waiting = cluster.spawn("paxosctl", "backup", cluster.config, 0, path)
    wait_for(lambda: list(tmp_path.glob("backup*")), "a draft")
    waiting.popen.send_signal(signal.SIGINT)
    assert waiting.wait() == 1 and "waiting for the leader" in waiting.log()
    assert not list(tmp_path.glob("backup*"))


def test_under_tls_a_client_may_back_up_but_not_trim(make_cluster, tmp_path):
    def holder(ca, name):
        return ["--tls-cert", ca / f"{name}.pem", "--tls-key", ca / f"{name}.key"]

    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    lines, _ = (subprocess.check_output([SOURCE / "scripts/make-test-ca", ca], text=True)
                for ca in (ours, theirs))
    cluster = make_cluster(1, lines, program="kv")
    assert KvClient(cluster.nodes[0]).call("SET", "key", "value") == b"OK"
    cluster.ctl("backup", 0, tmp_path / "backup", *holder(ours, "client"))
    cluster.ctl("backup", 0, tmp_path / "stolen", *holder(theirs, "client"), expect=1)
    assert not list(tmp_path.glob("stolen*"))
    assert "operator's certificate" in cluster.ctl("trim", 1, "--timeout", 0.5,
                                                   *holder(ours, "client"), expect=1).stderr
    cluster.ctl("trim", 1, *holder(ours, "operator"))
