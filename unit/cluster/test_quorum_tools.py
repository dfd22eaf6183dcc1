"""What `paxosctl check` and `paxosctl quorum` print, and the zone picker on a real cluster."""
import json
import random
import re
import subprocess

import pytest

from harness import PATIENCE, SOURCE, program, wait_for

ZONES = "atleast(2, 0,1,2), atleast(2, 3,4,5), atleast(2, 6,7,8)"


def paxosctl(*arguments, status=0):
    # The hardest rule takes seconds of processor time, beside tests that run whole clusters.
    done = subprocess.run([program("paxosctl"), *arguments], capture_output=True, text=True,
                          timeout=5 * PATIENCE, cwd=SOURCE)
    assert done.returncode == status, done.stderr
    return done


def analyze(path, *arguments):
    return json.loads(paxosctl("quorum", path, "--json", *arguments).stdout)


def sizes(figures):
    return figures["min_size"], figures["resilience"], figures["most_survived"]


@pytest.fixture
def config(tmp_path):
    def write(count, *settings, store="bdb"):
        members = [f"replica {i} 127.0.0.1 {9000 + i}" for i in range(count)]
        path = tmp_path / "paxos.conf"
        lasting = [] if store == "memory" else ["storage-path /var/lib/fpaxos/acceptor"]
        path.write_text("\n".join([*members, f"storage-backend {store}", *lasting, *settings]))
        return path
    return write


@pytest.mark.quick
@pytest.mark.parametrize("count, rule, q1, q2", [
    (1, "", (1, 0, 0), (1, 0, 0)),
    (4, "", (3, 1, 1), (2, 2, 2)),
    (128, "quorum-2 3", (126, 2, 2), (3, 125, 125)),
    (100, "quorum-grid 10 10", (10, 9, 90), (10, 9, 90)),
    (20, "quorum-grid 5 4", (5, 3, 15), (4, 4, 16)),
    (6, "quorum-wall 1 2 3", (3, 2, 3), (3, 2, 3)),
    (128, "quorum-wall" + " 2" * 64, (2, 1, 126), (2, 1, 126)),
    (6, "quorum-1 any(all(0,1,2), all(3,4,5))", (3, 1, 3), (2, 2, 4)),
    (4, "quorum-2 atleast(3, 0*2, 1, 2, 3)", (2, 1, 2), (2, 1, 2)),
    (9, f"quorum-2 any({ZONES})", (6, 1, 3), (2, 5, 7)),
])
def test_figures(config, count, rule, q1, q2):
    report = analyze(config(count, rule))
    assert (sizes(report["q1"]), sizes(report["q2"])) == (q1, q2)
    assert not {"min_size", "resilience", "availability"} & set(report["q2"]["estimated"])
    assert report["failover"]["resilience"] == min(q1[1], q2[1])
    assert report["majority"]["min_size"] == count // 2 + 1
    assert report["can_elect"] and report["can_replicate"]


def test_load_and_availability(config):
    report = analyze(config(4, "group-1 4"), "--failure", "10%")
    assert report["q1"]["load"] == [1] * 4 and report["q2"]["load"] == [0.5] * 4
    assert report["q2"]["availability"] == pytest.approx(1 - 0.1 ** 4 - 4 * 0.9 * 0.1 ** 3)
    assert report["majority"]["availability"] == pytest.approx(0.9 ** 4 + 4 * 0.1 * 0.9 ** 3)


@pytest.mark.parametrize("count, settings, down, elect, replicate, fail_over, depends", [
    (10, "quorum-2 3", "0,9", True, True, True, False),
    (10, "quorum-2 3", "0-6", False, True, False, False),
    (10, "quorum-2 3", "0-6, 9", False, False, False, False),
    (20, "quorum-grid 5 4", "0,5,10,15", False, True, False, False),
    (20, "quorum-grid 5 4", "0-4", True, False, False, False),
    (20, "quorum-grid 5 4\nquorum-announce yes", "0-4", True, True, True, False),
    (10, "quorum-2 3\nquorum-announce yes", "0,1", True, True, True, False),
    (10, "quorum-2 3\nquorum-announce yes", "0-3", True, True, True, True),
    (10, "quorum-2 3\nquorum-announce yes", "0-4", False, True, False, True),
    (10, "quorum-2 3\nquorum-announce yes\nquorum-registry 7 8 9", "0-6", True, True, True, True),
])
def test_down(config, count, settings, down, elect, replicate, fail_over, depends):
    path = config(count, settings)
    report = analyze(path, "--down", down)
    assert (report["can_elect"], report["can_replicate"]) == (elect, replicate)
    assert (report["can_fail_over"], report["depends_on_announced"]) == (fail_over, depends)
    text = paxosctl("quorum", path, "--down", down).stdout
    assert re.search("can elect: +" + ("yes" if elect else "no"), text)
    assert "can replicate: " + ("yes" if replicate else "no") in text


def test_a_grid_is_drawn(config):
    text = paxosctl("quorum", config(6, "quorum-grid 3 2"), "--down", "4").stdout
    assert "   0   1   2\n   3   x   5\n" in text
    assert "column" not in paxosctl("quorum", config(6)).stdout


def test_estimates_are_labelled(config):
    draw = random.Random(1)
    committees = [f"atleast(4, {', '.join(map(str, draw.sample(range(128), 7)))})"
                  for _ in range(21)]
    path = config(128, f"quorum-2 atleast(11, {', '.join(committees)})")
    assert analyze(path)["q2"]["estimated"] == ["min_size", "resilience", "availability", "load"]
    wall = paxosctl("quorum", config(10, "quorum-wall 1 2 3 4")).stdout
    assert re.search(r"busiest acceptor's load +~\d", wall) and "~ marks an estimate" in wall
    assert "~" not in paxosctl("quorum", config(5)).stdout


@pytest.mark.quick
@pytest.mark.parametrize("arguments", [
    ["--down", "3"], ["--down", "x"], ["--down", "-1"], ["--down", "2-1"], ["--down", "0;1"],
    ["--down", "4294967296"], ["--failure", "2"], ["--failure", "nan"], ["--failure", "%"],
])
def test_misuse(config, arguments):
    done = paxosctl("quorum", config(3), *arguments, status=2)
    assert arguments[0] in done.stderr and not done.stdout


@pytest.mark.parametrize("command", ["check", "quorum"])
def test_quorums_that_miss_are_refused(config, command):
    done = paxosctl(command, config(4, "quorum-1 2", "quorum-2 2"), status=1)
    assert "paxos.conf:8" in done.stderr and "{0, 1} misses the Q2 {2, 3}" in done.stderr
    assert not done.stdout


def test_check_says_what_survives(config):
    done = paxosctl("check", config(10, "quorum-2 3"))
    assert "Replication (Q2) needs 3 of them, and survives any 7 failures." in done.stdout
    assert "An election (Q1) needs 8 of them, and survives any 2 failures." in done.stdout
    assert "any 2 lost disks" in done.stdout and not done.stderr
    assert "one lost disk can lose it" in paxosctl("check", config(3, "quorum-2 1")).stdout
    announced = paxosctl("check", config(10, "quorum-2 3", "quorum-announce yes")).stdout
    assert "registry of announced quorums needs 6" in announced


@pytest.mark.parametrize("store, setting, warning", [
    ("memory", "", "in memory"),
    ("bdb", "bdb-sync no", "power cut"),
    ("bdb", "quorum-picker fastst", '"fastst" is not'),
    ("bdb", "quorum-2 atleast(2, 0,1,2)", "acceptor 3 is in no quorum"),
    ("bdb", "quorum-2 1\nquorum-2 2", "quorum-2"),
])
def test_check_warns(config, store, setting, warning):
    assert warning in paxosctl("check", config(4, setting, store=store)).stderr


@pytest.mark.quick
def test_the_manual_shows_real_output():
    manual = (SOURCE / "docs" / "quorums.md").read_text()
    examples = re.findall(r"^\$ build/sample/paxosctl (.*?)\n(.*?)^```", manual, re.M | re.S)
    assert examples
    for command, output in examples:
        if not command.startswith("plan"):  # test_plan.py has its files
            assert paxosctl(*command.split()).stdout == output


@pytest.mark.quick
def test_the_zone_picker_stays_in_the_leaders_zone(make_cluster):
    cluster = make_cluster(9, f"quorum-2 any({ZONES})\nquorum-picker local-zone",
                           store="memory", program="zone_picker")

    def under_one_leader():
        elections = cluster.elections()
        leader = cluster.leader()
        before = cluster.accept_requests()
        for _ in range(20):
            cluster.submit([b"value"])
        sent = {i: count - before[i] for i, count in cluster.accept_requests().items()}
        return cluster.elections() == elections and (leader, sent)

    leader, sent = wait_for(under_one_leader, "twenty values without an election")
    local = sum(count for i, count in sent.items() if i // 3 == leader.id // 3)
    # A loaded machine makes the leader suspect a neighbour now and then.
    assert local > sum(sent.values()) / 2
