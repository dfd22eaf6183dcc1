"""What /health and /metrics tell an operator while things go wrong."""
import http.client

import pytest

from harness import PATIENCE, wait_for
from harness.disk import FULL, SYNC_HANGS


@pytest.mark.quick
def test_health_and_metrics_follow_the_faults(make_cluster):
    cluster = make_cluster(4, start=False, disk_faults=True)
    port = cluster.ports.reserve(4)
    cluster.configure(f"quorum-2 2\nmetrics-port {port}")
    cluster.start()
    cluster.wait_voting()
    writer = cluster.writer()

    def await_page(node, path, status, *lines):
        def shows():
            connection = http.client.HTTPConnection(node.host.address, port + node.id, PATIENCE)
            connection.request("GET", path)
            with connection.getresponse() as response:
                page = response.read().decode().splitlines()
            return response.status == status and set(lines) <= set(page)

        wait_for(shows, f"{status} and {lines} from {node}{path}")

    follower = cluster.others(cluster.leader())[0]
    await_page(follower, "/metrics", 200, "fpaxos_q1_alive 1", "fpaxos_q2_alive 1")
    for fault, reason in [(SYNC_HANGS, "the disk is stalled"), (FULL, "the store has failed")]:
        follower.disk.inject(fault)
        await_page(follower, "/health", 503, reason)
        follower.disk.mend()
        await_page(follower, "/health", 200, "ok")
    cluster.wait_voting()

    leader = cluster.leader()
    last, *rest = cluster.others(leader)
    cluster.kill(rest)
    await_page(leader, "/metrics", 200, "fpaxos_q1_alive 0", "fpaxos_q2_alive 1",
               f'fpaxos_peer_up{{peer="{rest[0].id}",role="replica"}} 0')
    await_page(leader, "/health", 200, "ok")
    writer.finish()
    last.kill()
    await_page(leader, "/metrics", 200, "fpaxos_q2_alive 0")
    await_page(leader, "/health", 503)
