"""paxosctl's submit, tail, status and transfer, with awkward input and output."""
import os
import pty
import random
import re
import signal
import subprocess

import pytest

from harness.process import PATIENCE, program, wait_for

LARGEST = 16 << 20


def shell(cluster, script):
    """Runs a pipeline in which `ctl COMMAND` is paxosctl on this cluster."""
    return subprocess.run(
        ["bash", "-o", "pipefail", "-c", f'ctl() {{ "$0" "$1" "$CONF" "${{@:2}}"; }}; {script}',
         program("paxosctl")], env={**os.environ, "CONF": str(cluster.config)},
        cwd=cluster.directory, capture_output=True, text=True, timeout=PATIENCE)


def send(process, text):
    process.popen.stdin.write(text)
    process.popen.stdin.flush()


@pytest.fixture
def single(make_cluster):
    return make_cluster(1, store="memory")


@pytest.mark.quick
def test_text_comes_back_as_it_is_and_other_bytes_escaped(single):
    plain = [b"", b"a\tb", b" padded ", rb"C:\new\xyz \\ \x4", "żółć 日本 🙂".encode()]
    escaped = {b"a\0b\r": rb"a\x00b\x0d", b"\x1b[2J\x7f": rb"\x1b[2J\x7f", rb"\x41": rb"\x5cx41",
               b"\xff\xc0\x80": rb"\xff\xc0\x80", b"\xc2\x9b": rb"\xc2\x9b",
               b"\xed\xa0\x80": rb"\xed\xa0\x80", b"cut \xe6\x97": rb"cut \xe6\x97"}
    count = len(single.submit(plain + list(escaped)))
    assert single.tail(count) == plain + list(escaped.values())


def test_escaping_can_be_undone(single):
    draw = random.Random(1)
    values = [bytes(draw.choices(b"\\\\xx41f\0\t\xc3\xa9\xe2\x82\xf0\x9f", k=draw.randrange(12)))
              for _ in range(20000)]
    single.submit(values)
    assert values == [re.sub(rb"\\x([0-9a-fA-F]{2})", lambda code: bytes([int(code[1], 16)]), text)
                      for text in single.tail(len(values))]


@pytest.mark.quick
def test_submit_reads_files_and_a_last_line_without_newline(single):
    assert shell(single, "ctl submit </dev/null").returncode == 0
    done = shell(single, r"printf 'a\n\nb' >lines; ctl submit <lines")
    assert (done.returncode, done.stdout, done.stderr) == (0, "1\n2\n3\n", "")
    assert single.tail(3) == [b"a", b"", b"b"]


@pytest.mark.parametrize("redirection", ["<.", "<&-"])
def test_submit_reports_unreadable_input(single, redirection):
    done = shell(single, f"ctl submit {redirection}")
    assert done.returncode == 1 and "cannot read standard input" in done.stderr


def test_submit_reads_a_terminal(single):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"typed\n\x04")
    done = subprocess.run([program("paxosctl"), "submit", single.config], stdin=terminal,
                          capture_output=True, timeout=PATIENCE)
    os.close(keyboard)
    os.close(terminal)
    assert (done.returncode, done.stdout, single.tail(1)) == (0, b"1\n", [b"typed"])


def test_waiting_for_input_is_no_timeout(single):
    submit = single.spawn("paxosctl", "submit", single.config, "--timeout", 2, piped=True)
    send(submit, b"first\nsec")
    assert submit.popen.stdout.readline() == b"1\n"
    with pytest.raises(subprocess.TimeoutExpired):
        submit.popen.wait(2.5)
    assert submit.popen.communicate(b"ond\n")[0] == b"2\n" and submit.wait() == 0
    assert single.tail(2) == [b"first", b"second"]


@pytest.mark.quick
def test_submit_takes_the_largest_line_and_stops_at_a_longer_one(single):
    done = shell(single, f"line() {{ head -c $1 /dev/zero | tr '\\0' x; echo; }}; "
                         f"{{ line {LARGEST}; line {LARGEST + 1}; echo never; }} >lines; "
                         "ctl submit <lines")
    assert (done.returncode, done.stdout) == (1, "1\n")
    assert "line 2 is longer" in done.stderr and "from line 2 on: not submitted" in done.stderr
    assert single.tail(1) == [b"x" * LARGEST] and single.status()["index"] == 1


def test_submit_says_which_lines_are_in_doubt(make_cluster):
    cluster = make_cluster(3)
    submit = cluster.spawn("paxosctl", "submit", cluster.config, "--timeout", 2, piped=True)
    send(submit, b"a\nb\n")
    assert submit.popen.stdout.read(4) == b"1\n2\n"
    for node in cluster.nodes:
        node.pause()
    send(submit, b"c\nd\n")
    assert submit.wait() == 1
    for words in ["lines 1 to 2: chosen", "lines 3 to 4: may or may not", "from line 5 on: not"]:
        assert words in submit.log()


def test_submit_to_a_dead_cluster_leaves_endless_input_unread(make_cluster):
    done = shell(make_cluster(3, start=False), "yes | ctl submit --timeout 0.5")
    assert (done.returncode, done.stdout) == (1, "")
    assert "from line 1 on: not submitted" in done.stderr and "may or may not" not in done.stderr


def test_tail_from_count_and_timeout(make_cluster):
    cluster = make_cluster(3, "learner-catch-up no")
    cluster.submit([b"a", b"b", b"c"])
    assert cluster.ctl("tail", "--from", 2, "--count", 1).stdout == "2\tb\n"
    assert cluster.ctl("tail", "--count", 0).stdout == ""
    assert cluster.ctl("tail", "--timeout", 2).stdout == "1\ta\n2\tb\n3\tc\n"
    assert "3 of 4" in cluster.ctl("tail", "--count", 4, "--timeout", 2, expect=1).stderr
    follower = cluster.spawn("paxosctl", "tail", cluster.config, "--from", 5)
    cluster.submit([b"d", b"e"])
    wait_for(lambda: follower.output() == b"5\te\n", "tail to follow")
    follower.stop(signal.SIGINT)
    cluster.kill()
    assert "no value came" in cluster.ctl("tail", "--timeout", 0.2, expect=1).stderr


def test_tail_ends_when_its_output_does(single):
    single.submit([b"only"])
    done = shell(single, "ctl tail | head -n 1")
    assert (done.returncode, done.stdout, done.stderr) == (0, "1\tonly\n", "")
    done = shell(single, "ctl tail >/dev/full")
    assert done.returncode == 1 and "No space left" in done.stderr


def test_other_programs_end_when_their_output_does(single):
    done = shell(single, "ctl status >/dev/full")
    assert done.returncode == 1 and done.stderr.count("No space left") == 1
    done = shell(single, 'yes | ctl submit | head -n 1')
    assert done.stdout == "1\n" and "nobody reads" in done.stderr and ": chosen" in done.stderr
    done = shell(single, '"${0%/*}/client" "$CONF" --interval 0.1 | grep -m 1 ^[1-9]')
    assert (done.returncode, done.stderr) == (0, "")


def test_tail_waits_for_a_slow_reader_and_still_obeys_signals(single):
    values = [b"%0100d" % number for number in range(20000)]
    single.submit(values)
    done = shell(single, "ctl tail --count 20000 --timeout 2 | { sleep 3; cut -f 2; }")
    assert done.returncode == 0 and done.stdout.encode().split() == values
    stalled = single.spawn("paxosctl", "tail", single.config, piped=True)
    stalled.popen.stdout.read(1)
    stalled.stop()


def test_trimmed_start(make_cluster):
    cluster = make_cluster(1, "log-retain 1mb")

    def trimmed():
        cluster.submit([b"x" * 10000] * 500)
        done = cluster.ctl("tail", "--count", 1)
        return done.stderr and done

    done = wait_for(trimmed, "the log to be trimmed")
    assert f"starting at index {done.stdout.split()[0]}" in done.stderr
    refused = cluster.ctl("tail", "--from", 1, expect=1)
    assert refused.stdout == "" and "trimmed" in refused.stderr
    assert "trimmed" in cluster.run("learner", cluster.config, expect=1).stderr
    node = cluster.nodes[0]
    node.stop()
    node.start()
    last = b"%d\tlast\n" % cluster.submit([b"last"])[0]
    wait_for(lambda: node.process.output().endswith(last), "the replica to print what is kept")


@pytest.mark.quick
def test_status_explains_each_stage_of_an_outage(make_cluster):
    cluster = make_cluster(4, "quorum-2 2")
    leader = cluster.leader()

    def await_status(*phrases):
        def says_all():
            done = cluster.ctl("status", expect=None)  # it fails until a started node listens
            return done.returncode == 0 and all(phrase in done.stdout for phrase in phrases)

        wait_for(says_all, str(phrases))

    cluster.wait_status(lambda status: status["survives_leader"], "all to reach each other")
    healthy = cluster.ctl("status").stdout
    assert "Quorums: Q1 = 3 of 4, Q2 = 2 of 4." in healthy
    assert re.search(rf"{leader.id} +leader +127.0.0.1:{leader.port} +voting", healthy)
    assert "WARNING" not in healthy
    first, second, third = cluster.others(leader)
    cluster.kill([first, second])
    await_status("Replicating", "WARNING", "Q1 of at least 3 of the 4 acceptors, and 2 are up",
                 f"down: {first.id}, {second.id}.")
    third.kill()
    await_status("Nothing can be chosen", "Q2 of at least 2 of the 4 acceptors, and 1 is up")
    leader.kill()
    assert "no member" in cluster.ctl("status", expect=1).stderr
    status = cluster.status()
    assert status["leader"] is None and [node["up"] for node in status["nodes"]] == [False] * 4
    first.wipe()
    cluster.start([first, second, third])
    await_status("there is no leader", "Q1 of at least 3", f"not voting: {first.id}.")


def test_status_shows_the_announced_quorum(make_cluster):
    cluster = make_cluster(5, "quorum-2 2\nquorum-announce yes")
    cluster.submit([b"value"])
    cluster.wait_status(lambda status: len(status["announced"]) == 2, "an announced Q2")
    wait_for(lambda: re.search(r"Announced Q2: \d, \d\.", cluster.ctl("status").stdout), "its ids")


@pytest.mark.quick
def test_transfer_and_reconfigure_report_their_outcome(make_cluster):
    cluster = make_cluster(3)
    target = cluster.others(cluster.leader())[0]
    assert cluster.ctl("transfer", target.id).stdout == "" and cluster.leader() is target
    assert "no proposer" in cluster.ctl("transfer", 7, expect=1).stderr
    unsafe = cluster.write_config(cluster.nodes, "quorum-1 1\nquorum-2 1")
    assert unsafe.name in cluster.ctl("reconfigure", unsafe, expect=1).stderr
    cluster.ctl("reconfigure", cluster.write_config(cluster.nodes, "quorum-2 1"))
    cluster.kill(cluster.others(cluster.leader()))
    assert "Q1 of at least 3 of the 3" in cluster.ctl("status").stdout  # not the stale file's 2
    cluster.kill()
    assert "safe to repeat" in cluster.ctl("transfer", 0, "--timeout", 0.2, expect=1).stderr


def test_status_shows_a_rule_as_a_config_would_give_it(make_cluster):
    rule = "atleast(3,0,1,any(2,3),4*2)"
    status = make_cluster(5, f"quorum-2 {rule}", store="memory", start=False).status()
    q1, q2 = re.fullmatch(r"Q1 = (.*), Q2 = (.*)", status["rule"]).groups()
    again = make_cluster(5, f"quorum-1 {q1}\nquorum-2 {q2}", store="memory", start=False)
    assert sorted(q2) == sorted(rule) and again.status()["rule"] == status["rule"]


def test_trim_drops_values_without_a_leader_too(make_cluster):
    cluster = make_cluster(3)
    cluster.submit([b"a", b"b", b"c"])
    cluster.wait_delivered(3, cluster.nodes)
    assert "the log ends at 3" in cluster.ctl("trim", 4, expect=1).stderr
    cluster.ctl("trim", 0, expect=2)
    stopped = cluster.nodes[1:]
    cluster.kill(stopped)
    assert "1 of 3 acceptors may now drop the values up to 3" in cluster.ctl("trim", 3).stdout
    cluster.start()
    cluster.submit([b"d"])
    wait_for(lambda: "0: sound, with values 4 to 4" in cluster.ctl("verify", expect=None).stdout,
             "the trim")
