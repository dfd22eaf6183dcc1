"""What the programs do on signals that are not meant to stop them."""
import signal

from harness import KvClient, wait_for


def hang_up(cluster):
    for process in cluster.processes():
        process.popen.send_signal(signal.SIGHUP)


def test_members_and_clients_survive_sighup(make_cluster):
    cluster = make_cluster(3, proposers=1, store="memory")
    learner = cluster.spawn("learner", cluster.config)
    writer = cluster.writer()
    wait_for(learner.output, "the learner to start")
    hang_up(cluster)
    writer.wait_progress()
    assert all(process.running for process in cluster.processes())


def test_kv_survives_sighup(make_cluster):
    cluster = make_cluster(1, program="kv", store="memory")
    client = KvClient(cluster.nodes[0])
    hang_up(cluster)
    assert client.call("SET", "key", "value") == b"OK"
