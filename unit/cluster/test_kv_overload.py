"""kv answers in time, and in bounded memory, whatever its clients send."""
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from harness import SANITIZED, KvClient, KvError, wait_for

MIB = 1 << 20
LARGE = bytes(11 * MIB)
UNFINISHED = b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$%d\r\n%s" % (len(LARGE), LARGE[1:])


def start_first(make_cluster, size, timeout):
    node = make_cluster(size, program="kv", store="memory", start=False).nodes[0]
    node.arguments = ["--timeout", timeout]
    node.start()
    return node


def descriptors(node):
    return len(os.listdir(f"/proc/{node.process.popen.pid}/fd"))


def test_full_queue_is_answered_in_time_and_frees_dead_clients(make_cluster):
    node = start_first(make_cluster, size=3, timeout=0.1)
    client = KvClient(node)
    for value in (LARGE, LARGE[:MIB]):
        with pytest.raises(KvError, match="TRYAGAIN.*too much is waiting"):
            for _ in range(20):
                try:
                    client.call("SET", "k", value)
                except KvError as error:
                    if "UNCERTAIN" not in str(error):
                        raise
    before = descriptors(node)
    for dead in [KvClient(node) for _ in range(20)]:
        dead.send("SET", "k", LARGE[:MIB])
        dead.close()
    assert client.call("PING") == b"PONG"
    wait_for(lambda: descriptors(node) <= before + 2, "dead clients to go")  # 2 may be dialling


@pytest.mark.quick
def test_unfinished_requests_share_one_bound(make_cluster):
    node = start_first(make_cluster, size=1, timeout=0.5)
    hogs = [KvClient(node) for _ in range(100)]

    def hog(client):
        with suppress(ConnectionError):
            client.socket.sendall(UNFINISHED)

    with ThreadPoolExecutor(len(hogs)) as pool:
        sending = pool.map(hog, hogs)
        assert KvClient(node).call("PING") == b"PONG"
        list(sending)
    assert KvClient(node).call("PING") == b"PONG"
    assert SANITIZED or node.process.peak_memory() < 256 * MIB


def test_silent_clients_give_way_and_busy_ones_take_turns(make_cluster):
    node = start_first(make_cluster, size=1, timeout=0)
    silent = [KvClient(node) for _ in range(13)]
    for client in silent:
        client.socket.sendall(UNFINISHED)
    with pytest.raises(KvError, match="TRYAGAIN"):
        silent[0].receive()
    for client in silent:
        client.close()
    with ThreadPoolExecutor(20) as pool:
        assert all(pool.map(lambda _: KvClient(node).call("ECHO", LARGE) == LARGE, range(20)))


def test_idle_clients_keep_nothing_of_a_large_request(make_cluster):
    node = make_cluster(1, program="kv", store="memory").nodes[0]
    clients = [KvClient(node) for _ in range(20)]
    for client in clients:
        assert client.call("ECHO", LARGE) == LARGE
    assert SANITIZED or node.process.peak_memory() < 128 * MIB
