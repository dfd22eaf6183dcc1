"""Nodes that die, freeze, fall behind, or come back without their disk."""
import pytest

from harness import SANITIZED, wait_for
from harness.cluster import MIB


@pytest.mark.quick
@pytest.mark.parametrize("picker", ["fixed", "random"])
def test_each_node_is_killed_in_turn(make_cluster, measured, picker):
    cluster = make_cluster(4, f"quorum-2 2\nquorum-picker {picker}")
    writer = cluster.writer()
    leader = cluster.leader()
    for node in [*cluster.others(leader), leader]:
        node.kill()
        writer.wait_progress()
        measured("stall, leader" if node is leader else f"stall, {node}", writer.take_stall())
        node.start()
        cluster.wait_voting()
    cluster.check_logs()


@pytest.mark.parametrize("picker", ["fixed", "fastest"])
def test_each_node_is_paused_in_turn(make_cluster, measured, picker):
    cluster = make_cluster(4, f"quorum-2 2\nquorum-picker {picker}")
    writer = cluster.writer()
    leader = cluster.leader()
    for node in [*cluster.others(leader), leader]:
        node.pause()
        writer.wait_progress()
        measured("stall, leader" if node is leader else f"stall, {node}", writer.take_stall())
        node.resume()
        cluster.wait_voting()
    cluster.check_logs()


def test_a_lone_value_is_delivered_with_a_q2_of_one(make_cluster):
    cluster = make_cluster(3, "quorum-2 1")
    leader = cluster.leader()
    cluster.kill(cluster.others(leader))
    with leader.connect() as connection:
        connection.sendall(b"\x92\x08\xc4\x04lone")  # as paxos_submit writes it
        wait_for(lambda: leader.process.output() == b"1\tlone\n", "the value's delivery")


@pytest.mark.quick
@pytest.mark.parametrize("store", ["bdb", "memory"])
def test_each_node_is_wiped_in_turn(make_cluster, store):
    cluster = make_cluster(3, store=store)
    writer = cluster.writer()
    for node in cluster.nodes:
        node.wipe()
        node.start()
        cluster.wait_voting()
        writer.wait_progress()
    cluster.check_logs()


def test_a_cluster_is_founded_by_a_quorum_and_seats_the_latecomer(make_cluster):
    cluster = make_cluster(3, start=False)
    cluster.start(cluster.nodes[1:])
    writer = cluster.writer()
    cluster.start()
    cluster.wait_voting()
    cluster.nodes[1].kill()
    writer.wait_progress()
    cluster.check_logs()


@pytest.mark.quick
def test_a_wiped_node_waits_for_the_only_other_copy(make_cluster):
    cluster = make_cluster(3)
    a, b, c = cluster.nodes
    cluster.wait_delivered(cluster.submit([b"on all"])[0], cluster.nodes)
    c.kill()
    assert cluster.submit([b"on A and B"]) == [2]
    a.kill()
    b.wipe()
    cluster.start([b, c])
    b.wait_for_log("abstain|wait")
    cluster.ctl("submit", "--timeout", 2, stdin=b"never chosen\n", expect=1)
    assert not cluster.node_statuses()[b.id]["voting"]
    a.start()
    cluster.wait_voting()
    a.kill()
    last = cluster.submit([b"on B and C"])[0]
    assert cluster.check_logs(last)[:2] == [b"on all", b"on A and B"]


def test_large_values_are_caught_up_in_pieces(make_cluster, measured):
    cluster = make_cluster(2, "quorum-2 1\nbdb-sync no", prints_values=False)
    leader = cluster.leader()
    (follower,) = cluster.others(leader)
    follower.stop()
    values = [b"%d" % n * (16 * MIB if n == 0 else 4 * MIB) for n in range(10)]
    last = cluster.submit(values[1:] * 3 + values)[-1]
    follower.start()
    cluster.wait_delivered(last, [follower])
    measured("follower's peak memory for 160 MiB", follower.process.peak_memory() / MIB, "MiB")
    assert SANITIZED or follower.process.peak_memory() < 160 * MIB
    leader.kill()
    assert cluster.tail(2, first=last - len(values) + 1) == values[:2]


def test_a_data_directory_is_refused_under_another_id_or_name(make_cluster):
    cluster = make_cluster(3, "cluster-name orders")
    cluster.submit([b"kept"])
    cluster.kill()
    first, second, _ = cluster.nodes
    second.disk.wipe()
    first.store_directory.rename(second.store_directory)
    assert second.start().wait() == 1
    assert second.process.log_lines("acceptor 0")
    second.store_directory.rename(first.store_directory)

    first.shared_config = first.shared_config.replace("orders", "billing")
    assert first.start().wait() == 1
    assert first.process.log_lines("orders")
    first.shared_config = second.shared_config
    cluster.start()
    assert cluster.check_logs(1) == [b"kept"]


@pytest.mark.parametrize("name", ["billing", "orders"])
def test_a_node_of_another_cluster_at_a_members_address_is_refused(make_cluster, name):
    ours = make_cluster(3, "cluster-name orders")
    theirs = make_cluster(3, f"cluster-name {name}")
    theirs.wait_delivered(theirs.submit([b"theirs"] * 5)[-1], theirs.nodes)
    theirs.kill()
    writer = ours.writer()
    member, stranger = ours.nodes[2], theirs.nodes[2]
    member.kill()
    stranger.shared_config = member.shared_config.replace("orders", name)
    stranger.start()
    refusal = "billing" if name == "billing" else "another cluster"
    wait_for(lambda: any(node.process.log_lines(refusal) for node in ours.nodes), "a refusal")
    writer.wait_progress()
    ours.nodes[1].kill()
    writer.assert_stalled()
    assert writer.prefix not in stranger.process.output()
    stranger.stop()
    ours.start()
    assert b"theirs" not in ours.check_logs()


def test_nodes_with_different_quorums_refuse_each_other(make_cluster):
    cluster = make_cluster(2, "quorum-2 1", start=False)
    cluster.nodes[1].shared_config = cluster.nodes[1].shared_config.replace("-2 1", "-2 2")
    cluster.start()
    cluster.nodes[0].wait_for_log("different.*quorum|quorum.*differ")
    cluster.ctl("submit", "--timeout", 1, stdin=b"never chosen\n", expect=1)


def test_join_keeps_wiped_members_from_founding_again(make_cluster):
    cluster = make_cluster(3)
    cluster.configure("join yes")
    assert cluster.submit([b"kept"]) == [1]
    first, second, third = cluster.nodes
    first.wipe()
    first.start()
    cluster.wait_voting()
    third.kill()
    assert cluster.submit([b"needs the wiped one"]) == [2]
    for node in (first, second):
        node.wipe()
    cluster.start([first, second])
    cluster.ctl("submit", "--timeout", 2, stdin=b"would get index 1\n", expect=1)
    assert cluster.status()["epoch"] == 0


def test_with_a_q2_of_one_a_lost_disk_is_rebuilt_only_under_a_leader(make_cluster):
    cluster = make_cluster(3, "quorum-2 1")
    writer = cluster.writer()
    follower = cluster.others(cluster.leader())[0]
    follower.wipe()
    follower.start()
    cluster.wait_voting()
    writer.wait_progress()
    cluster.check_logs()
    cluster.leader().wipe()
    cluster.start()
    cluster.ctl("submit", "--timeout", 2, stdin=b"no Q1 remembers\n", expect=1)
    assert cluster.status()["leader"] is None
