"""The sample programs' command lines, output and exits."""
import contextlib
import json
import os
import re
import signal
import subprocess

import pytest

from harness.process import BUILD, PATIENCE, SOURCE, program, running_in_group, wait_for

COMMANDS = ["check", "quorum", "submit", "tail", "status", "reconfigure", "transfer", "backup",
            "restore"]
PROGRAMS = ["replica", "acceptor", "proposer", "learner", "client", "counter", "kv", "paxosctl"]
CLIENT_LINE = r"(\d+) value/sec, (\d+\.\d\d) Mbps, latency min (\d+) us max (\d+) us avg (\d+) us"


def run(line, **options):
    name, *arguments = line.split()
    return subprocess.run([program(name), *arguments], capture_output=True, text=True,
                          timeout=PATIENCE, stdin=subprocess.DEVNULL, **options)


@pytest.mark.parametrize("name", PROGRAMS + [f"paxosctl {command}" for command in COMMANDS])
def test_help_version_and_unknown_option(name):
    assert run(f"{name} --help", check=True).stdout.startswith(f"Usage: {name} ")
    assert re.fullmatch(rf"{name} \(fpaxos\) [\d.]+\n", run(f"{name} --version", check=True).stdout)
    refused = run(f"{name} --frobnicate")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "unknown option '--frobnicate'" in refused.stderr


def test_help_is_a_command_too():
    assert run("paxosctl help", check=True).stdout == run("paxosctl --help").stdout
    assert run("paxosctl help tail", check=True).stdout == run("paxosctl tail --help").stdout


@pytest.mark.parametrize("line, status, message", [
    ("replica", 2, "ID is missing"),
    ("replica one", 2, "not 'one'"),
    ("acceptor 128", 2, "from 0 to 127"),
    ("learner a b", 2, "unexpected argument 'b'"),
    ("client -o 0", 2, "--outstanding must be"),
    ("client -o", 2, "--outstanding needs a value"),
    ("client -v 16777217", 2, "--value-size must be"),
    ("client -d nan", 2, "number of seconds"),
    ("client --json=yes", 2, "takes no value"),
    ("kv 0 none.conf --port 65536", 2, "--port must be"),
    ("paxosctl", 2, "COMMAND is missing"),
    ("paxosctl \x1bstatus", 2, r"unknown command '\x1bstatus'"),
    ("paxosctl tail none.conf --from 0", 2, "--from must be"),
    ("paxosctl tail none.conf --count -1", 2, "--count must be"),
    ("paxosctl reconfigure none.conf", 2, "NEW_CONF is missing"),
    ("paxosctl status none.conf", 1, "none.conf"),
    ("proposer 0", 1, "../paxos.conf"),
])
def test_mistakes_are_named(line, status, message, tmp_path):
    (tmp_path / "empty").mkdir()
    done = run(line, cwd=tmp_path / "empty")
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr


def test_ids_are_checked_against_the_config(make_cluster):
    cluster = make_cluster(3, start=False)
    assert "no proposer 3" in cluster.run("client", cluster.config, "-p", 3, expect=2).stderr
    assert "3" in cluster.run("replica", 3, cluster.config, expect=1).stderr


@pytest.mark.quick
def test_client_reports_what_reached_the_log(make_cluster):
    cluster = make_cluster(3)
    *lines, last = cluster.run("client", cluster.config, "-o", 10, "-v", 12, "-p", 2, "-d", 1,
                               "--interval", 0.25, "--json").stdout.splitlines()
    assert lines
    for line in lines:
        rate, mbps, least, greatest, mean = map(float, re.fullmatch(CLIENT_LINE, line).groups())
        assert mbps == pytest.approx(rate * 12 * 8 / 1e6, abs=0.011) and least <= mean <= greatest
    summary = json.loads(last)
    latency, count = summary["latency_us"], summary["values"]
    assert 0 < latency["p50"] <= latency["p99"] <= latency["p999"] <= latency["max"]
    assert summary["values_per_sec"] == pytest.approx(count / summary["seconds"], rel=0.01)
    assert count * latency["mean"] <= 10.1 * summary["seconds"] * 1e6  # Little's law
    assert count <= cluster.status()["index"] <= count + 10
    assert cluster.tail(count) == [b"%012d" % number for number in range(count)]


def test_client_leaves_out_the_warm_up(make_cluster):
    cluster = make_cluster(1, store="memory")
    output = cluster.run("client", cluster.config, "--warmup", 1, "-d", 0.5, "--json").stdout
    assert 0 < json.loads(output.splitlines()[-1])["values"] < cluster.status()["index"] - 1


def test_client_carries_on_through_an_outage_and_reports_it(make_cluster):
    cluster = make_cluster(3)
    client = cluster.spawn("client", cluster.config, "--interval", 0.1, "--json")

    def await_rates(pattern):
        start = len(client.output())
        wait_for(lambda: re.search(pattern, client.output()[start:], re.M), f"lines like {pattern}")

    await_rates(rb"^[1-9]")
    cluster.kill()
    await_rates(rb"(^0 value/sec.*\n){4}")
    cluster.start()
    await_rates(rb"^[1-9]")
    client.stop(signal.SIGINT)
    assert json.loads(client.output().splitlines()[-1])["max_stall_us"] >= 300_000


def test_client_fails_if_nothing_is_chosen(make_cluster):
    cluster = make_cluster(3, start=False)
    done = cluster.run("client", cluster.config, "-d", 0.2, "--json", expect=1)
    assert json.loads(done.stdout)["values"] == 0 and "no value was chosen" in done.stderr


@pytest.mark.quick
@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
def test_separate_roles_run_and_stop_cleanly(make_cluster, signal_number):
    cluster = make_cluster(3, proposers=2)
    learner = cluster.spawn("learner", cluster.config)
    cluster.submit([b"one", b"two\0"])
    wait_for(lambda: learner.output() == b"1\tone\n2\ttwo\\x00\n", "the learner's output")
    for process in [learner] + [node.process for node in cluster.members]:
        process.stop(signal_number)


def test_leader_hands_over_on_sigterm(make_cluster):
    cluster = make_cluster(4, "quorum-1 4\nquorum-2 1")  # no election can succeed once it is gone
    leader = cluster.leader()
    leader.stop()
    assert cluster.leader(other_than=leader) and cluster.submit([b"after"]) == [1]


@pytest.mark.parametrize("fault, reason", [("pause", ""), ("kill", "no other proposer is up")])
def test_leader_without_a_successor_still_stops(make_cluster, fault, reason):
    cluster = make_cluster(2)
    leader = cluster.leader()
    getattr(cluster.others(leader)[0], fault)()
    leader.stop()
    assert leader.process.log_lines(f"without a successor: {reason}")


def test_replica_is_silent_without_v(make_cluster):
    cluster = make_cluster(1, start=False)
    cluster.nodes[0].prints_values = False
    cluster.start()
    cluster.submit([b"value"])
    cluster.nodes[0].stop()
    assert cluster.nodes[0].process.output() == b""


@pytest.mark.quick
def test_wiped_counter_recovers_from_a_snapshot(make_cluster):
    cluster = make_cluster(3, program="counter", start=False)
    for node in cluster.nodes:
        node.arguments = ["--interval", 0]
    cluster.start()
    cluster.wait_voting()
    wait_for(lambda: "trimmed" in cluster.ctl("tail", "--count", 1).stderr, "the log to be trimmed")
    node = cluster.nodes[2]
    node.wipe()
    node.start()
    node.wait_for_log("restored count")
    counts = wait_for(lambda: re.findall(rb"count (\d+) at index (\d+)\n", node.process.output()),
                      "a count")
    assert int(counts[0][0]) > 100 and all(count == index for count, index in counts)


def start_demo(directory):
    # A test run in the background inherits an ignored SIGINT, which no script can trap.
    return subprocess.Popen(["env", "--default-signal=INT", SOURCE / "scripts/demo"],
                            stdout=subprocess.PIPE, text=True,
                            env={**os.environ, "FPAXOS_BUILD": str(BUILD), "TMPDIR": directory},
                            start_new_session=True)


@pytest.mark.parametrize("interrupted", [False, True])
def test_demo_leaves_nothing_behind(tmp_path, interrupted):
    with start_demo(tmp_path) as demo:
        assert any("value/sec" in line for line in demo.stdout)
        if interrupted:
            os.killpg(demo.pid, signal.SIGINT)
        assert ("All five logs agree" in demo.stdout.read()) != interrupted
    assert demo.returncode == (130 if interrupted else 0)
    assert not list(tmp_path.iterdir())
    wait_for(lambda: not running_in_group(demo.pid), "the demo's processes to end")


def test_demo_says_why_it_fails(tmp_path, capfd):
    with start_demo(tmp_path) as demo:
        assert any("value/sec" in line for line in demo.stdout)
        for pid in running_in_group(demo.pid):
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                if os.readlink(f"/proc/{pid}/exe") == str(program("replica")):
                    os.kill(pid, signal.SIGKILL)
        demo.stdout.read()
    assert demo.returncode == 1 and "scripts/demo: " in capfd.readouterr().err
    assert not list(tmp_path.iterdir())
