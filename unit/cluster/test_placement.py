"""leader-prefer on real processes."""
from harness import wait_for


def test_leadership_goes_and_returns_to_the_preferred_and_respects_a_transfer(make_cluster):
    cluster = make_cluster(3, "leader-prefer 2 1")
    writer = cluster.writer()

    def await_leader(leader, why):
        cluster.wait_status(lambda status: status["leader"] == leader
                            and why in status["placement"], f"{leader} to lead, as '{why}'")

    await_leader(2, "first in leader-prefer")
    cluster.nodes[2].stop()
    await_leader(1, "stands in")
    cluster.start()
    await_leader(2, "first in leader-prefer")

    cluster.ctl("transfer", 0)
    await_leader(0, "an operator's transfer")
    elections = cluster.elections()
    writer.wait_progress(600)  # three seconds, which is longer than a new leader's hold
    wait_for(lambda: "Why 0 leads: an operator's" in cluster.ctl("status").stdout, "the reason")
    assert cluster.elections() == elections
    cluster.check_logs()
