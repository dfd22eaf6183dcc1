"""What status, health, /health and /metrics tell an operator while things go wrong."""
import http.client
import json

import pytest

from harness import PATIENCE, KvClient, wait_for
from harness.disk import FULL, SYNC_HANGS


class Watched:
    """A running cluster with metrics."""

    def __init__(self, make_cluster, size, settings="", **options):
        self.cluster = cluster = make_cluster(size, start=False, **options)
        self.port = cluster.ports.reserve(size)
        cluster.configure(f"{settings}\nmetrics-port {self.port}")
        cluster.start()
        cluster.wait_voting()

    def page(self, node, path):
        node.wait_connect(self.port + node.id).close()
        connection = http.client.HTTPConnection(node.host.address, self.port + node.id, PATIENCE)
        connection.request("GET", path)
        with connection.getresponse() as response:
            return response.status, response.read().decode()

    def await_page(self, node, path, status, *lines):
        def shows():
            code, text = self.page(node, path)
            return code == status and set(lines) <= set(text.splitlines())

        wait_for(shows, f"{status} and {lines} from {node}{path}")


def await_health(cluster, status, words, *arguments):
    def says():
        done = cluster.ctl("health", *arguments, expect=None)
        return done.returncode == status and words in done.stdout + done.stderr

    wait_for(says, f"health {arguments} to exit with {status}, saying '{words}'")


@pytest.mark.quick
def test_health_and_metrics_follow_the_faults(make_cluster):
    watched = Watched(make_cluster, 4, "quorum-2 2", disk_faults=True)
    cluster, await_page = watched.cluster, watched.await_page
    writer = cluster.writer()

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


def test_a_stopped_follower_of_three_is_a_warning(make_cluster):
    watched = Watched(make_cluster, 3)
    cluster = watched.cluster
    leader = cluster.leader()
    stopped, other = cluster.others(leader)
    watched.await_page(leader, "/metrics", 200, "fpaxos_q1_alive 1")
    stopped.stop()
    for node in (leader, other):
        watched.await_page(node, "/metrics", 200, "fpaxos_q1_alive 0", "fpaxos_q2_alive 1")
    watched.await_page(leader, "/metrics", 200, "fpaxos_survives_leader 0")
    wait_for(lambda: "WARNING: if the leader stops" in cluster.ctl("status").stdout, "a warning")
    assert cluster.status()["survives_leader"] is False
    await_health(cluster, 1, "would not survive the loss of the leader")
    await_health(cluster, 1, f"loss of member {other.id}", "--without", other.id)
    await_health(cluster, 0, f"{stopped.port}: down", "--without", stopped.id)
    assert "no member 7" in cluster.ctl("health", "--without", 7, expect=1).stderr

    stopped.start()
    await_health(cluster, 0, "Healthy")
    cluster.wait_status(lambda status: status["survives_leader"], "survives_leader")
    watched.await_page(leader, "/metrics", 200, "fpaxos_survives_leader 1", "fpaxos_q1_alive 1")
    assert cluster.submit([b"first"]) == [1]
    cluster.kill(cluster.others(leader))
    await_health(cluster, 1, "not being chosen", "--timeout", 0.2)
    leader.kill()
    assert "no member" in cluster.ctl("health", expect=1).stderr


def test_health_says_no_while_the_disks_of_a_q2_hang(make_cluster):
    cluster = make_cluster(3, disk_faults=True)
    cluster.submit([b"only"])
    for node in cluster.others(cluster.leader()):
        node.disk.inject(SYNC_HANGS)
    assert "not being chosen" in cluster.ctl("health", "--timeout", 0.5, expect=1).stderr
    wait_for(lambda: "Nothing can be chosen" in cluster.ctl("status").stdout, "status to agree")
    for node in cluster.nodes:
        node.disk.mend()
    await_health(cluster, 0, "Healthy")
    assert cluster.submit([b"next"]) == [2]


def test_a_new_disk_is_not_healthy_until_it_votes(make_cluster):
    watched = Watched(make_cluster, 3, "quorum-2 2", proposers=1, disk_faults=True)
    cluster = watched.cluster
    cluster.submit([b"value"])
    replaced, holder, _ = cluster.nodes
    replaced.wipe()
    holder.disk.inject(SYNC_HANGS)  # so its seat cannot be chosen
    replaced.start()
    replaced.wait_for_log("proposer 0 leads")
    wait_for(lambda: cluster.wait_up([replaced])[0]["condition"] == "waiting for a seat", "that")
    code, text = watched.page(replaced, "/health")
    assert code == 503, text
    holder.disk.mend()
    watched.await_page(replaced, "/health", 200, "ok")
    assert cluster.wait_up([replaced])[0]["voting"]


def test_a_member_that_cannot_get_the_state_shows_it(make_cluster):
    watched = Watched(make_cluster, 1, "snapshot-every 1kb", program="kv")
    cluster = watched.cluster
    node, = cluster.nodes

    def trimmed():
        assert KvClient(node).call("SET", "key", bytes(2000)) == b"OK"
        return "values 1 to" not in cluster.ctl("verify").stdout

    wait_for(trimmed, "a trimmed log")
    node.stop()
    (node.store_directory / "fpaxos-snapshot").unlink()
    node.start()
    watched.await_page(node, "/metrics", 200, "fpaxos_lacks_state 1", "fpaxos_stranded 1")
    watched.await_page(node, "/health", 503,
                       "it lacks the application's state, and needs a snapshot")
    assert cluster.wait_up()[0]["condition"] == "voting, lacks the state"
    assert "no snapshot that covers" in cluster.ctl("verify", expect=1).stdout


def test_members_that_have_moved_are_found_at_the_first_look(make_cluster):
    cluster = make_cluster(3)
    cluster.kill()
    for node in cluster.nodes:
        node.port = cluster.ports.reserve()
    cluster.configure("join yes")
    cluster.start()
    cluster.submit([b"value"])
    for node in cluster.nodes:
        node.wait_for_log(r"proposer \d leads")
    status = json.loads(cluster.ctl("status", "--json", "--timeout", int(PATIENCE)).stdout)
    assert [node["up"] for node in status["nodes"]] == [True] * 3
    await_health(cluster, 0, "Healthy")
    assert "keeps replica 2, which has moved" in cluster.ctl("reconfigure", cluster.config,
                                                             "--dry-run").stdout
