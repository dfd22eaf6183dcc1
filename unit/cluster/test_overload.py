"""Peers and strangers that are slow, idle, or speak another protocol."""
import contextlib
import ssl
import time

import pytest

from harness import SANITIZED, wait_for
from harness.cluster import MIB


def test_those_who_never_read_cost_bounded_memory(make_cluster, measured):
    cluster = make_cluster(2, "quorum-2 1\nlog-retain 16mb", store="memory", prints_values=False)
    follower = cluster.others(cluster.leader())[0]
    unread_tail = cluster.spawn("paxosctl", "tail", cluster.config, piped=True)
    learner = cluster.spawn("learner", cluster.config)
    client = cluster.spawn("client", cluster.config, "--outstanding", 100)
    wait_for(lambda: client.output() and learner.output(), "the client and the learner to start")
    for process in (follower.process, learner, client):
        process.pause()
    for _ in range(16):
        last = cluster.submit([b"v" * (MIB // 4)] * 128)[-1]
    peak = max(process.peak_memory() for process in cluster.processes())
    measured("peak memory after 512 MiB", peak / MIB, "MiB")
    assert SANITIZED or peak < 256 * MIB
    assert unread_tail.running
    follower.resume()
    cluster.wait_delivered(last, [follower])


def test_a_sender_is_held_back_while_nothing_can_be_chosen(make_cluster, measured):
    cluster = make_cluster(3, prints_values=False)
    leader = cluster.leader()
    cluster.kill(cluster.others(leader))
    frame = b"\x92\x08\xc5\x80\x00" + b"v" * 0x8000  # as paxos_submit writes it
    with leader.connect(timeout=1) as connection, pytest.raises(TimeoutError):
        for _ in range(512 * MIB // len(frame)):
            connection.sendall(frame)
    measured("peak memory", leader.process.peak_memory() / MIB, "MiB")
    assert SANITIZED or leader.process.peak_memory() < 256 * MIB


@pytest.mark.quick
def test_idle_connections_cannot_use_up_the_descriptors(make_cluster, measured):
    cluster = make_cluster(3, start=False)
    node, returning, other = cluster.nodes
    node.wrapper = ["prlimit", "--nofile=128"]
    cluster.start()
    cluster.wait_voting()
    writer = cluster.writer(rate=20)
    returning.kill()
    with contextlib.ExitStack() as idle:
        for _ in range(300):
            idle.enter_context(node.connect())
        spent = node.process.cpu_seconds()
        time.sleep(1)
        spent = node.process.cpu_seconds() - spent
        measured("processor time in a second", spent)
        assert spent < 0.5, "a busy loop"
        returning.start()
        other.kill()
        cluster.submit([b"v" * MIB] * 24)  # so that the store must open new files
        writer.wait_progress()
    cluster.check_logs()


def tls_hello():
    outgoing = ssl.MemoryBIO()
    client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_bio(
        ssl.MemoryBIO(), outgoing, server_hostname="localhost")
    with contextlib.suppress(ssl.SSLWantReadError):
        client.do_handshake()
    return outgoing.read()


@pytest.mark.quick
@pytest.mark.parametrize("protocol", ["HTTP", "TLS"])
def test_another_protocol_gets_one_log_line(make_cluster, protocol):
    cluster = make_cluster(1)
    node = cluster.nodes[0]
    request = tls_hello() if protocol == "TLS" else b"GET /health HTTP/1.1\r\nHost: node\r\n\r\n"
    before, started = len(node.process.log_lines("")), time.monotonic()
    for _ in range(50):
        with node.connect() as connection, contextlib.suppress(ConnectionResetError):
            connection.sendall(request)
            assert connection.recv(100) == b""
    node.wait_for_log(rf"\b{protocol}\b.*")
    assert len(node.process.log_lines("")) - before <= 1 + time.monotonic() - started
    assert cluster.submit([b"still serving"]) == [1]
