"""Slow disks, thin links and long distances: a working quorum goes on choosing values."""
import contextlib

import pytest

from harness import NetworkUnavailable, wait_for
from harness.cluster import MIB
from harness.disk import SYNC_HANGS, SYNC_SLOW
from harness.far import far_away


def throttle(cluster, nodes, megabits):
    try:
        for node in nodes:
            cluster.network.throttle(node.host, megabits)
    except NetworkUnavailable as reason:
        pytest.skip(str(reason))


def test_failover_when_a_sync_outlasts_the_leader_timeout(make_cluster, measured):
    cluster = make_cluster(3, disk_faults=True)
    writer = cluster.writer(rate=20)
    leader = cluster.leader()
    for node in cluster.nodes:
        node.disk.slow_syncs(1)
    leader.kill()
    writer.wait_progress(1)
    measured("stall", writer.take_stall())
    for node in cluster.others(leader):
        assert node.disk.struck(SYNC_SLOW)
        node.disk.mend()
    cluster.check_logs()


def test_a_value_that_takes_seconds_to_send_causes_no_election(make_cluster):
    cluster = make_cluster(3, network=True)
    throttle(cluster, cluster.nodes, 10)
    writer = cluster.writer(rate=50)
    elections = cluster.elections()
    large = b"L" * 2 * MIB
    index, = cluster.submit([large])
    writer.wait_progress()
    cluster.wait_delivered(index, cluster.nodes)
    assert cluster.elections() == elections
    assert cluster.check_logs()[index - 1] == large


def test_a_leader_with_a_hung_disk_and_a_broken_link_gives_way(make_cluster, measured):
    cluster = make_cluster(3, network=True, disk_faults=True)
    writer = cluster.writer(rate=20)
    sick = cluster.leader()
    cluster.network.partition([sick.host], [cluster.others(sick)[-1].host])
    sick.disk.inject(SYNC_HANGS)
    sick.disk.wait_struck(SYNC_HANGS)
    writer.wait_progress(1)
    measured("stall", writer.take_stall())
    cluster.leader(other_than=sick)
    sick.disk.mend()
    cluster.network.heal()
    cluster.check_logs()


def test_a_leader_with_a_slow_disk_does_not_set_the_pace(make_cluster):
    cluster = make_cluster(3, "log-retain 8mb", disk_faults=True, prints_values=False)
    writer = cluster.writer(rate=200, size=100_000)
    cluster.leader().disk.slow_syncs(1.5)
    writer.wait_progress(1000)  # twice what a member holds in memory for its store
    writer.finish()


def test_a_thin_link_does_not_stay_in_the_announced_q2(make_cluster):
    cluster = make_cluster(3, "quorum-announce yes", network=True, prints_values=False)
    leader = cluster.leader()
    announced = leader.wait_for_log("announced acceptors").split("acceptors")[1]
    throttle(cluster, [next(n for n in cluster.others(leader) if str(n.id) in announced)], 2)
    writer = cluster.writer(rate=300, size=10_000)
    writer.wait_progress(2000)  # 80 s' worth for the thin link
    writer.finish()


def test_a_far_member_gains_on_more_than_a_page_each_round_trip(make_cluster):
    round_trip, size = 0.2, 50_000
    rate = 2 * MIB / round_trip / size
    cluster = make_cluster(3, start=False, prints_values=False)
    far = cluster.nodes[-1]
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(far_away(cluster, far, round_trip))
        except NetworkUnavailable as reason:
            pytest.skip(str(reason))
        cluster.configure("")
        cluster.start()
        cluster.wait_voting()
        far.stop()
        cluster.submit([b"missed" * 100_000] * 80)  # more than a member keeps of what is pending
        writer = cluster.writer(rate=rate, size=size)
        writer.wait_progress(round(rate))
        far.start()

        def is_close():
            acknowledged = writer.indexes[-1]
            return cluster.node_statuses()[far.id].get("delivered", 0) >= acknowledged - rate

        wait_for(is_close, "the far member to be less than a second behind")
        writer.finish()
        for node in reversed(cluster.nodes):  # while the network still stands
            node.stop()
