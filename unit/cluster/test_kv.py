"""kv as Redis clients see it."""
import socket
import subprocess

import pytest

from harness.kv import KvClient, KvError, exchange
from harness.process import PATIENCE, SANITIZED


@pytest.fixture
def node(make_cluster):
    return make_cluster(1, program="kv", store="memory").nodes[0]


def redis(tool, node, *arguments, stdin=""):
    return subprocess.run([tool, "-h", "127.0.0.1", "-p", str(node.kv_port), *arguments],
                          input=stdin, capture_output=True, text=True, check=True,
                          timeout=PATIENCE).stdout


@pytest.mark.quick
def test_commands_on_any_replica_and_after_a_restart(make_cluster):
    cluster = make_cluster(3, program="kv")
    a, b, c = map(KvClient, cluster.nodes)
    binary = bytes(range(256)) * 9 + b"\r\n"
    assert [a.call("PING"), a.call("ping", "hi"), a.call("GET", "k")] == [b"PONG", b"hi", None]
    assert [a.call("SET", "k", 1, "nx"), b.call("SET", "k", 2, "NX")] == [b"OK", None]
    assert [b.call("INCR", "k"), c.call("INCR", "n"), a.call("GET", "k")] == [2, 1, b"2"]
    assert c.call("DEL", "k", "absent", "n", "k") == 2 and b.call("GET", "n") is None
    assert a.call("SET", binary, binary) == b.call("SET", "", "") == b"OK"
    cluster.submit([b"not a batch", b"kv1:S\xff\xff\xff\xff\xff\xff\xff\xff"])
    cluster.kill()
    cluster.start()
    for client in map(KvClient, cluster.nodes):
        assert [client.call("GET", key) for key in (binary, "", "k")] == [binary, b"", None]


@pytest.mark.quick
def test_errors_keep_their_place_and_the_connection(node):
    replies = exchange(node, b"SET k 1\r\nHSET a b c\r\nGET\r\nSET k 2 XX\r\n"
                             b"\"a\\r\\n+b\"\r\nGET k\r\n")
    assert replies.split(b"\r\n") == [
        b"+OK", b"-ERR unknown command: HSET", b"-ERR wrong number of arguments: GET",
        b"-ERR syntax error: NX is the only option of SET", b"-ERR unknown command: a??+b",
        b"$1", b"1", b""]


def test_incr_takes_only_what_redis_calls_an_integer(node):
    client = KvClient(node)
    for value in ["", "x", " 1", "1 ", "+1", "01", "-0", "1.0", "1\0", 2**63, 2**63 - 1]:
        client.call("SET", "k", value)
        with pytest.raises(KvError, match="overflow" if value == 2**63 - 1 else "not an integer"):
            client.call("INCR", "k")
        assert client.call("GET", "k") == str(value).encode()
    client.call("SET", "k", -2**63)
    assert client.call("INCR", "k") == 1 - 2**63


@pytest.mark.quick
def test_inline_and_array_requests_mix_however_they_are_split(node):
    requests = (b"\r\n*0\r\nset k 'a b'\n*2\r\n$3\r\nGET\r\n$1\r\nk\r\nPING\r\n"
                b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$4\r\n\n\r\n*\r\nget k\r\n")
    replies = b"+OK\r\n$3\r\na b\r\n+PONG\r\n+OK\r\n$4\r\n\n\r\n*\r\n"
    assert exchange(node, requests) == replies
    assert exchange(node, *(bytes([byte]) for byte in requests)) == replies
    # The odd length moves the edge of a read through many positions.
    assert len(requests) % 2 and exchange(node, requests * 4096) == replies * 4096


@pytest.mark.quick
def test_malformed_requests_end_only_their_connection(node):
    for request in [b"*2000000000\r\n", b"*1\r\n*1\r\n", b"*1\r\n:1\r\n", b"*1\r\n$-1\r\n",
                    b"*x\r\n", b"*1\r\n$1\r\nPING\r\n", b"GET 'k\r\n", b"GET \0\r\n",
                    b"POST / HTTP/1.1\r\n"]:
        replies = exchange(node, b"PING\r\n" + request + b"SET k v\r\n")
        assert replies.startswith(b"+PONG\r\n-ERR Protocol error") and replies.count(b"\n") == 2
    assert b"over 64 KiB" in exchange(node, b"x" * (1 + (64 << 10)))
    assert b"over 64 KiB" in exchange(node, b"*1\r\n$" + b"1" * (1 + (64 << 10)))
    assert b"over 12 MiB" in exchange(node, b"*1\r\n$99999999\r\n".ljust(1 + (12 << 20), b"\n"))
    assert KvClient(node).call("GET", "k") is None


def test_long_pipeline_takes_effect_in_order(make_cluster):
    cluster = make_cluster(3, program="kv")
    follower = cluster.others(cluster.leader())[0]
    replies = exchange(follower, b"INCR n\r\nGET n\r\n" * 20000 + b"GET n\r\n" * 3000).split()
    assert replies[:60000:3] == [b":%d" % count for count in range(1, 20001)]
    assert replies[2:60000:3] == [b"%d" % count for count in range(1, 20001)]
    assert replies[60000:] == [b"$5", b"20000"] * 3000


def test_reads_write_nothing_to_the_log(make_cluster):
    cluster = make_cluster(3, program="kv")
    assert exchange(cluster.nodes[1], b"GET k\r\n" * 100) == b"$-1\r\n" * 100
    assert cluster.status()["index"] == 0


@pytest.mark.quick
def test_client_that_never_reads_costs_bounded_memory(node):
    client, greedy = KvClient(node), KvClient(node, timeout=1)
    value = b"v" * (1 << 20)
    client.call("SET", "k", value)
    with pytest.raises(socket.timeout):
        for _ in range(1000):
            greedy.socket.sendall(b"GET k\r\n" * 100000)
    assert client.call("SET", "k", "new") == b"OK" and greedy.receive() == value
    assert SANITIZED or node.process.peak_memory() < 64 << 20
    greedy.close()
    assert client.call("GET", "k") == b"new"


def test_commands_fail_without_a_quorum_and_say_if_they_may_happen(make_cluster):
    cluster = make_cluster(3, program="kv", start=False)
    for node in cluster.nodes:
        node.arguments = ["--timeout", 0.5]
    cluster.start()
    cluster.wait_voting()
    leader = cluster.leader()
    cluster.kill(cluster.others(leader))
    assert exchange(leader, b"GET k\r\n").startswith(b"-TRYAGAIN")
    assert exchange(leader, b"SET k v\r\nINCR n\r\n").count(b"-UNCERTAIN") == 2
    assert exchange(leader, b"PING\r\n") == b"+PONG\r\n"


def test_waiting_commands_are_answered_when_the_replica_stops(make_cluster):
    cluster = make_cluster(3, program="kv", store="memory")
    leader = cluster.leader()
    cluster.kill(cluster.others(leader))
    client = KvClient(leader)
    client.send("SET", "k", "v")
    assert KvClient(leader).call("PING") == b"PONG"  # by now it has read the SET too
    leader.stop()
    with pytest.raises(KvError, match="UNCERTAIN|TRYAGAIN"):
        client.receive()


def test_taken_port_is_reported(make_cluster):
    cluster = make_cluster(1, program="kv", start=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cluster.run("kv", 0, cluster.config, "--port", taken.getsockname()[1], expect=1)
    assert "Address already in use" in done.stderr


def test_redis_tools_work_unchanged(make_cluster):
    cluster = make_cluster(3, program="kv")
    a, b, c = cluster.nodes
    assert redis("redis-cli", a, "set", "greeting", "hello there") == "OK\n"
    assert redis("redis-cli", b, "get", "greeting") == "hello there\n"
    assert "errors: 0, replies: 500" in redis("redis-cli", c, "--pipe", stdin="INCR n\r\n" * 500)
    report = redis("redis-benchmark", b, "-t", "set,get,incr", "-n", "2000", "--csv")
    assert [line.split(",")[0] for line in report.splitlines()[1:]] == ['"SET"', '"GET"', '"INCR"']
    assert redis("redis-cli", a, "get", "counter:__rand_int__") == "2000\n"


@pytest.mark.parametrize("program, operands", [("kv", []), ("sql", ["sql.db"])])
def test_name_to_bind_is_waited_for(make_cluster, program, operands):
    cluster = make_cluster(1, program=program, store="memory", network=True, start=False)
    node = cluster.nodes[0]
    node.kv_port, node.arguments = 0, [*operands, "--port", 7000, "--bind", "late.test"]
    node.start().wait_for_log("waiting for the name 'late.test'")
    cluster.network.set_names({"late.test": node.host})
    node.wait_connect(7000).close()
