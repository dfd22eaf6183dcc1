"""Networks that drop packets, one way or both, and addresses that change."""
import select
import time

import pytest

from harness import NetworkUnavailable, wait_for
from harness.cluster import MIB
from harness.disk import SYNC_HANGS

# Long enough for a storm to show: several election timeouts.
STORM_SECONDS = 3


@pytest.mark.parametrize("fault", ["deaf", "mute", "sees only the third"])
def test_a_half_connected_follower_starts_no_election(make_cluster, measured, fault):
    cluster = make_cluster(3, network=True)
    writer = cluster.writer()
    leader = cluster.leader()
    follower = cluster.others(leader)[0]
    rest = [node.host for node in cluster.others(follower)]
    elections = cluster.elections()
    if fault == "deaf":
        cluster.network.block(rest, [follower.host], only_data=True)
    elif fault == "mute":
        cluster.network.block([follower.host], rest, only_data=True)
    else:
        cluster.network.partition([follower.host], [leader.host])
    time.sleep(STORM_SECONDS)
    writer.wait_progress()
    measured("stall", writer.take_stall())
    cluster.network.heal()
    cluster.check_logs()
    measured("elections", cluster.elections() - elections, "won")
    assert cluster.elections() - elections <= 1  # a loaded machine may cause one


@pytest.mark.quick
@pytest.mark.parametrize("fault", ["deaf", "mute"])
def test_a_half_connected_leader_is_replaced(make_cluster, measured, fault):
    cluster = make_cluster(3, network=True)
    writer = cluster.writer()
    leader = cluster.leader()
    sides = [leader.host], [node.host for node in cluster.others(leader)]
    cluster.network.block(*(sides if fault == "mute" else sides[::-1]), only_data=True)
    writer.wait_progress()
    measured("stall", writer.take_stall())
    cluster.network.heal()
    cluster.check_logs()


def test_a_leader_with_a_q2_goes_on_in_the_minority(make_cluster, measured):
    cluster = make_cluster(5, "quorum-2 2", network=True)
    writer = cluster.writer()
    leader = cluster.leader()
    cluster.network.partition([leader.host, cluster.others(leader)[0].host])
    writer.wait_progress(300)
    measured("stall", writer.take_stall())
    cluster.network.heal()
    cluster.check_logs()


@pytest.mark.quick
def test_connections_that_carry_nothing_are_replaced(make_cluster, measured):
    cluster = make_cluster(3, network=True)
    writer = cluster.writer()
    for node in cluster.nodes:
        assert cluster.network.silence_connections(node.host) >= 2
    writer.wait_progress()
    measured("stall", writer.take_stall())
    cluster.check_logs()


def test_heartbeats_get_through_a_slow_catch_up(make_cluster, measured):
    cluster = make_cluster(3, network=True, prints_values=False)
    follower = cluster.others(cluster.leader())[0]
    try:
        cluster.network.throttle(follower.host, megabits=32)
    except NetworkUnavailable as reason:
        pytest.skip(str(reason))
    follower.kill()
    last = cluster.submit([b"v" * 5 * MIB] * 2)[-1]  # each outlasts every usual timeout
    writer = cluster.writer(rate=50)
    follower.start()
    cluster.wait_delivered(last, [follower])
    writer.finish()
    measured("stall", writer.take_stall())
    tail = cluster.spawn("paxosctl", "tail", cluster.config, "--count", 1, host=follower.host)
    assert tail.wait() == 0 and len(tail.output()) > 5 * MIB
    assert follower.process.log_lines("leads")
    assert len(follower.process.log_lines("lost the leader")) <= 1  # a loaded machine may cause one


def test_a_name_resolves_to_a_new_address(make_cluster):
    cluster = make_cluster(3, network=True, start=False)
    for node in cluster.nodes:
        node.host_name = f"node{node.id}.test"
    names = {node.host_name: node.host for node in cluster.nodes}
    cluster.network.set_names(names)
    cluster.configure("")
    cluster.start()
    cluster.wait_voting()
    writer = cluster.writer()
    mover, other = cluster.others(cluster.leader())
    mover.kill()
    cluster.network.renumber(mover.host)
    cluster.network.set_names(names)
    mover.start()
    other.kill()
    writer.wait_progress()
    cluster.check_logs()


@pytest.mark.quick
def test_a_value_whose_reply_was_lost_is_applied_once(make_cluster):
    cluster = make_cluster(3, "quorum-picker all", network=True, disk_faults=True)
    leader = cluster.leader()
    submit = cluster.spawn("paxosctl", "submit", cluster.config, "--timeout", 60, piped=True).popen
    submit.stdin.write(b"first\n")
    submit.stdin.flush()
    assert submit.stdout.readline() == b"1\n"
    cluster.wait_delivered(1, cluster.nodes)
    before = cluster.accept_requests()
    for node in cluster.nodes:
        node.disk.inject(SYNC_HANGS)  # holds the value between its arrival and its reply
    submit.stdin.write(b"once\n")
    submit.stdin.flush()
    # A hanging sync does not show that the value has arrived: stores also sync their progress.
    wait_for(lambda: all(count > before[i] for i, count in cluster.accept_requests().items()),
             "the value to reach every acceptor")
    cluster.network.block([node.host for node in cluster.nodes], [cluster.client_host])
    for node in cluster.nodes:
        node.disk.mend()
    wait_for(lambda: all(b"once" in node.process.output() for node in cluster.nodes),
             "the value's delivery")
    assert not select.select([submit.stdout], [], [], 0)[0], "the reply was not lost"
    leader.kill()
    cluster.network.renumber(leader.host)  # or its kernel would still send the reply
    cluster.network.heal()
    assert submit.communicate(b"next\n")[0] == b"2\n3\n"
    assert cluster.check_logs(3) == [b"first", b"once", b"next"]
