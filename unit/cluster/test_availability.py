"""What each quorum system promises to survive, and what it promises not to."""
import itertools
import re

import pytest

from harness import wait_for

TEN = "quorum-1 8\nquorum-2 3"


def logged_q2s(cluster, leader, verb):
    """The oldest first. A leader that is not paused may announce another at any moment."""
    return [{cluster.nodes[int(i)] for i in ids.split(",")}
            for ids in re.findall(rf"{verb} acceptors ([\d,]+)", leader.process.log())]


@pytest.mark.quick
def test_four_replicas_go_on_with_two(make_cluster, measured):
    cluster = make_cluster(4, "quorum-2 2")
    writer = cluster.writer()
    cluster.kill(cluster.others(cluster.leader())[:2])
    writer.wait_progress()
    measured("stall", writer.take_stall())
    cluster.check_logs()


def test_ten_replicas_replicate_with_three_and_elect_with_eight(make_cluster, measured):
    cluster = make_cluster(10, TEN)
    writer = cluster.writer()
    leader = cluster.leader()
    dead = cluster.others(leader)[:7]
    cluster.kill(dead)
    writer.wait_progress()
    measured("stall when seven die", writer.take_stall())
    status = cluster.wait_status(lambda status: status["can_replicate"], "a Q2 to answer")
    assert not status["can_elect"]

    leader.kill()
    cluster.start(dead[:5])
    assert len(cluster.wait_up(node for node in cluster.nodes if node.running)) == 7
    writer.assert_stalled()
    assert cluster.status()["leader"] is None
    report = cluster.ctl("status", expect=None).stdout
    assert "Q1" in report and "8" in report, report

    dead[5].start()
    writer.wait_progress()
    cluster.check_logs()


def test_a_grid_replicates_with_one_column(make_cluster, measured):
    cluster = make_cluster(20, "quorum-grid 5 4")
    writer = cluster.writer()
    column = cluster.leader().id % 5
    cluster.kill(node for node in cluster.nodes if node.id % 5 != column)
    writer.wait_progress()
    measured("stall", writer.take_stall())
    cluster.check_logs()


def test_three_zones_lose_the_leaders_zone(make_cluster, measured):
    zones = ", ".join(f"atleast(2, {i}, {i + 1}, {i + 2})" for i in (0, 3, 6))
    cluster = make_cluster(9, f"quorum-2 atleast(2, {zones})")
    writer = cluster.writer()
    zone = cluster.leader().id // 3
    cluster.kill(node for node in cluster.nodes if node.id // 3 == zone)
    writer.wait_progress()
    measured("stall", writer.take_stall())
    cluster.check_logs()


def test_a_hundred_acceptors_with_a_q2_of_three(make_cluster, measured):
    cluster = make_cluster(100, "quorum-2 3", proposers=2, store="memory")
    writer = cluster.writer(rate=50)
    cluster.leader().kill()
    writer.wait_progress()
    measured("stall when the leader dies", writer.take_stall())
    cluster.kill(cluster.nodes[3:])
    writer.wait_progress()
    cluster.check_logs()


@pytest.mark.quick
def test_announcements_elect_without_a_q1(make_cluster, measured):
    cluster = make_cluster(10, TEN + "\nquorum-announce yes\nverbosity debug")
    writer = cluster.writer()
    cluster.wait_status(lambda status: len(status["announced"]) == 3, "an announced Q2")
    leader = cluster.leader()
    leader.pause()
    current = logged_q2s(cluster, leader, "announced")[-1]
    q2s = logged_q2s(cluster, leader, "is announcing")
    # Any Q2 may be recorded and not retired, so each keeps a member; the current one just one.
    fours = ({leader, *three} for three in itertools.combinations(cluster.others(leader), 3))
    cluster.kill(max((four for four in fours if all(q2 - four for q2 in q2s)),
                     key=lambda four: len(four & current)))
    writer.wait_progress()
    measured("stall", writer.take_stall())
    cluster.check_logs()


def test_announcements_wait_for_a_member_of_the_announced_q2(make_cluster):
    cluster = make_cluster(7, "quorum-2 2\nquorum-announce yes")
    writer = cluster.writer()
    leader = cluster.leader()
    for node in [leader, *cluster.others(leader)]:
        node.pause()  # so that nobody is elected meanwhile
    q2 = logged_q2s(cluster, leader, "announced")[-1]
    cluster.kill({leader, *q2})
    for node in cluster.nodes:
        node.resume()
    writer.assert_stalled()
    wait_for(lambda: any(node.process.log_lines("waiting for one of the announced acceptors")
                         for node in cluster.nodes), "a candidate to say why it waits")
    # The leader may be the only hope of an earlier Q2 that is not retired yet.
    cluster.start({leader, leader if leader in q2 else min(q2, key=lambda node: node.id)})
    writer.wait_progress()
    cluster.check_logs()


@pytest.mark.parametrize("announce", ["yes", "no"])
def test_a_grid_that_lost_a_row_goes_on_only_with_announcements(make_cluster, measured, announce):
    cluster = make_cluster(9, f"quorum-grid 3 3\nquorum-announce {announce}")
    writer = cluster.writer()
    row = cluster.leader().id // 3
    cluster.kill(node for node in cluster.nodes if node.id // 3 == row)
    if announce == "yes":
        writer.wait_progress()
        measured("stall", writer.take_stall())
    else:
        writer.assert_stalled()
    cluster.start()
    cluster.wait_voting()
    writer.wait_progress()
    cluster.check_logs()
