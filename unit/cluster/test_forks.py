"""Slips that must not fork the log or strand the state, and forks that must not go unnoticed."""
import http.client
import os
import shutil
import time

import pytest

from harness import PATIENCE, KvClient, wait_for
from harness.disk import FULL, SYNC_HANGS

DIVERGED = "has diverged"


def restore(cluster, node, backup):
    node.wipe()
    cluster.run("paxosctl", "restore", node.write_config(), node.id, backup)


def submit_through(cluster, nodes, value):
    """Runs only these members, until their stores know that the value is chosen.

    Returns its index. The next index is taken too."""
    cluster.start(nodes)
    cluster.wait_voting(nodes)
    index = cluster.submit([value])[0]
    # A store learns that a value is chosen no later than it gets the next one.
    next_value = b"after index %d" % index
    cluster.submit([next_value])
    for node in nodes:
        node.disk.wait_written(next_value)
    for node in nodes:
        node.stop()
    return index


def test_two_foundings_from_one_backup_refuse_each_other(make_cluster, tmp_path):
    cluster = make_cluster(3, start=False)
    first, both, second = cluster.nodes
    submit_through(cluster, cluster.nodes, b"old")
    cluster.run("paxosctl", "backup", first.write_config(), first.id, tmp_path / "backup")
    for node in cluster.nodes:
        restore(cluster, node, tmp_path / "backup")
    assert submit_through(cluster, [first, both], b"FIRST") == 3
    restore(cluster, both, tmp_path / "backup")
    assert submit_through(cluster, [both, second], b"SECOND") == 3

    cluster.start()
    for node in cluster.nodes:
        node.wait_for_log("another cluster")
    first.kill()
    assert cluster.submit([b"third"]) == [5]
    first.wipe()
    first.start()
    cluster.wait_voting()
    assert cluster.tail(5)[::2] == [b"old", b"SECOND", b"third"]


def test_a_deposed_leader_cannot_finish_its_q2_with_a_new_disk(make_cluster):
    cluster = make_cluster(2, "quorum-2 2", proposers=2, network=True, disk_faults=True)
    network, (voted, missed) = cluster.network, cluster.nodes
    deposed = cluster.leader()
    heir, = set(cluster.proposers) - {deposed}
    heir.kill()
    client = cluster.spawn("paxosctl", "submit", cluster.config, "--timeout", 3600, piped=True,
                           host=deposed.host)
    os.write(client.popen.stdin.fileno(), b"before\n")
    assert client.popen.stdout.readline() == b"1\n"
    missed.disk.inject(SYNC_HANGS)
    os.write(client.popen.stdin.fileno(), b"half chosen\n")
    voted.disk.wait_written(b"half chosen")
    time.sleep(0.3)  # for that vote to arrive
    network.partition([deposed.host], [voted.host, missed.host, heir.host, network.hub])
    missed.cut_power()
    missed.disk.mend()

    voted.wipe()
    cluster.start()
    cluster.wait_voting()
    assert cluster.submit([b"chosen"]) == [2]

    cluster.kill([voted, heir])
    missed.wipe()
    network.heal()
    missed.start()
    wait_for(lambda: cluster.wait_up([missed])[missed.id]["accept_requests"], "an accept")
    time.sleep(0.3)  # for the vote that it must not get
    cluster.start()
    assert client.converse(b"") == b"3\n"
    assert cluster.tail(3) == [b"before", b"chosen", b"half chosen"]


def set_keys(node):
    client, state = KvClient(node), {f"key{i}": b"%d" % i * 2000 for i in range(3)}
    for key, value in state.items():
        assert client.call("SET", key, value) == b"OK"
    return state


def outrun(cluster, nodes):
    """Writes keys until these members have the start of the log neither on disk nor in memory."""
    def write_and_look():
        state = set_keys(nodes[0])
        for node in nodes:
            node.wait_for_log("stored a snapshot")
            node.stop()
        cluster.start(nodes)
        cluster.wait_voting(nodes)
        set_keys(nodes[0])  # something for tail to print
        return "trimmed" in cluster.ctl("tail", "--count", 1).stderr and state

    return wait_for(write_and_look, "a trimmed log")


def assert_holds(node, state):
    client = KvClient(node)
    assert {key: client.call("GET", key) for key in state} == state


def test_the_state_moves_before_a_reconfiguration_is_done(make_cluster):
    cluster = make_cluster(5, "quorum-2 2\nsnapshot-every 1kb", program="kv", disk_faults=True)
    staying, leaving = cluster.nodes[:3], cluster.nodes[3:]
    cluster.ctl("transfer", 4)
    time.sleep(0.5)  # for all to sync, so that the leader takes them for ready
    for node in staying:
        node.pause()
    state = set_keys(leaving[-1])
    target = cluster.write_config(staying)
    cluster.ctl("reconfigure", target, "--timeout", 1, expect=None)
    for node in leaving:
        node.wait_for_log("stored a snapshot")
    cluster.kill()
    for node in staying:
        node.disk.inject(FULL, "*/fpaxos-snapshot*")
    cluster.start()
    cluster.ctl("reconfigure", target, "--timeout", 2, expect=1)
    for node in staying:
        node.disk.mend()
    cluster.ctl("reconfigure", target, "--timeout", 60)
    cluster.kill()
    cluster.start(staying)
    for node in staying:
        assert_holds(node, state)


def test_a_member_keeps_its_log_until_it_holds_the_snapshot(make_cluster, tmp_path):
    cluster = make_cluster(3, "snapshot-every 1kb", program="kv", disk_faults=True)
    behind = cluster.others(cluster.leader())[0]
    assert KvClient(behind).call("SET", "early", "in the old log") == b"OK"
    behind.disk.wait_written(b"in the old log")
    behind.stop()
    state = outrun(cluster, cluster.others(behind))
    behind.disk.inject(FULL, "*/fpaxos-snapshot*")
    behind.start()
    behind.disk.wait_struck(FULL)
    behind.stop()
    cluster.run("paxosctl", "backup", behind.config, behind.id, tmp_path / "backup")
    assert b"in the old log" in (tmp_path / "backup").read_bytes()
    behind.disk.mend()
    behind.start()
    assert_holds(behind, {"early": b"in the old log", **state})


def fork(cluster, odd, tmp_path, ahead=False):
    """Gives the odd members another value at index 3, by rolling all disks back in between."""
    def copy_disks(nodes, name):
        for node in nodes:
            shutil.copytree(node.disk.data, tmp_path / name / str(node))

    def put_back(nodes, name):
        for node in nodes:
            shutil.rmtree(node.disk.data)
            (tmp_path / name / str(node)).rename(node.disk.data)

    submit_through(cluster, cluster.nodes, b"common")
    copy_disks(cluster.nodes, "before")
    assert submit_through(cluster, cluster.nodes, b"false") == 3
    if ahead:
        submit_through(cluster, cluster.nodes, b"false too")
    copy_disks(odd, "after")
    put_back(cluster.nodes, "before")
    assert submit_through(cluster, cluster.nodes, b"right") == 3
    put_back(odd, "after")


def page(node, first_port, path):
    connection = http.client.HTTPConnection(node.host.address, first_port + node.id, PATIENCE)
    connection.request("GET", path)
    with connection.getresponse() as response:
        return response.read().decode().splitlines()


@pytest.mark.parametrize("store, odd_id, ahead", [
    ("bdb", 0, False), ("lmdb", 0, True), ("bdb", 2, True)])
def test_a_member_with_another_value_stops_serving(make_cluster, tmp_path, store, odd_id, ahead):
    cluster = make_cluster(3, store=store, start=False)
    odd = cluster.nodes[odd_id]
    fork(cluster, [odd], tmp_path, ahead)
    port = cluster.ports.reserve(3)
    cluster.configure(f"metrics-port {port}")
    cluster.start()
    odd.wait_for_log(DIVERGED)
    assert cluster.submit([b"later"]) == [5]
    assert cluster.leader(other_than=odd)
    status = cluster.wait_up([odd])[odd.id]
    assert status["condition"] == "diverged" and not status["voting"]
    wait_for(lambda: "has forked" in cluster.ctl("status", expect=None).stdout, "a warning")
    for node in cluster.nodes:
        assert f"fpaxos_diverged {int(node is odd)}" in page(node, port, "/metrics")
    assert page(odd, port, "/health") == ["its log has diverged from the others'"]
    assert f"acceptor {odd.id}: its log first differs at index 3" in cluster.ctl(
        "verify", expect=1).stdout
    assert "(diverged)" in cluster.ctl("backup", odd.id, tmp_path / "live", expect=1).stderr
    assert cluster.tail(5)[::2] == [b"common", b"right", b"later"]
    assert not any(node.process.log_lines(DIVERGED) for node in cluster.others(odd))
    odd.stop()
    assert b"later" not in odd.process.output()
    cluster.run("paxosctl", "backup", odd.config, odd.id, tmp_path / "evidence")
    assert b"false" in (tmp_path / "evidence").read_bytes()

    odd.wipe()
    odd.start()
    cluster.wait_voting()
    wait_for(lambda: b"later" in odd.process.output(), "the true log")
    assert b"3\tright" in odd.process.output()
    assert not odd.process.log_lines(DIVERGED)


def test_a_client_that_first_met_the_odd_member_recovers(make_cluster, tmp_path):
    cluster = make_cluster(3, start=False)
    odd = cluster.nodes[2]
    fork(cluster, [odd], tmp_path, ahead=True)
    odd.start()
    client = cluster.spawn("paxosctl", "submit", cluster.config, "--timeout", 60, piped=True)
    os.write(client.popen.stdin.fileno(), b"early\n")
    time.sleep(0.5)  # for it to learn where that log ends
    cluster.start()
    assert client.converse(b"") == b"5\n"
    odd.wait_for_log(DIVERGED)
    assert cluster.tail(5)[::2] == [b"common", b"right", b"early"]


def test_in_a_tie_both_stop_until_a_third_decides(make_cluster, tmp_path):
    cluster = make_cluster(3, start=False)
    odd, sound, third = cluster.nodes
    fork(cluster, [odd], tmp_path)
    cluster.start([odd, sound])
    odd.wait_for_log(DIVERGED)
    sound.wait_for_log(DIVERGED)
    cluster.ctl("submit", "--timeout", 1, stdin=b"refused\n", expect=1)
    third.start()
    assert cluster.submit([b"later"]) == [5]
    assert cluster.tail(5)[::2] == [b"common", b"right", b"later"]
    assert not odd.process.log_lines("serves again")
