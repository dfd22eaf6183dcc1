"""kv as Redis libraries use it, also beside replicas of release 1.0.0."""
from contextlib import suppress

import pytest
import redis

from harness import TODAY, wait_for
from harness.kv import KvClient, KvError, exchange
from harness.release import NoHistory, build_release


@pytest.fixture
def node(make_cluster):
    return make_cluster(1, program="kv", store="memory").nodes[0]


def redis_py(node):
    KvClient(node).close()  # waits for the port
    return redis.Redis(node.host.address, node.kv_port)


@pytest.mark.quick
def test_redis_py_with_default_settings(make_cluster):
    cluster = make_cluster(3, program="kv")
    a, b, c = map(redis_py, cluster.nodes)
    assert [a.incr("n"), b.incr("n", 41), c.incrby("n", -50), a.incr("n", 0)] == [1, 42, -8, -8]
    assert [a.setnx("k", 1), b.setnx("k", 2), c.set("k", 3, nx=True)] == [True, False, None]
    assert a.pipeline().set("k", 5).incr("k", 2).get("k").get("none").delete("k", "x").execute() \
        == [True, 7, b"7", None, 1]
    assert b.pipeline(transaction=False).incr("n").ping().execute() == [-7, True]
    with pytest.raises(redis.ResponseError, match="unknown command"):
        c.pipeline().set("k", "lost").hset("h", "f", "v").execute()
    with pytest.raises(redis.ResponseError, match="overflow"):
        a.incrby("n", -2**63)
    with pytest.raises(redis.ResponseError, match="not an integer"):
        a.incrby("n", 2**63)
    assert a.info()["loading"] == 0
    cluster.kill()
    cluster.start()
    cluster.wait_voting()
    cluster.nodes[0].kill()  # only the first INCRBY needs every replica
    assert redis_py(cluster.nodes[1]).pipeline().incr("n", 7).get("k").execute() == [0, None]


@pytest.mark.quick
def test_handshake_and_resp3(node):
    replies = exchange(node, b"HELLO 3\r\nCLIENT SETINFO LIB-NAME x\r\n"
                             b"CLIENT MAINT_NOTIFICATIONS ON\r\nHELLO 4\r\nHELLO 2 AUTH a b\r\n")
    assert replies.startswith(b"%7\r\n") and b"proto\r\n:3\r\n" in replies
    assert [line.split()[0] for line in replies.splitlines()[-4:]] == [
        b"+OK", b"-ERR", b"-NOPROTO", b"-ERR"]
    replies = exchange(node, b"HELLO 3\r\nSET k 1\r\n" + b"GET none\r\nSET k 2 NX\r\n" * 1500
                       + b"HELLO 2\r\nGET none\r\nQUIT\r\nSET k 3\r\n")
    assert b"+OK\r\n" + b"_\r\n" * 3000 + b"*14\r\n" in replies
    assert replies.endswith(b"*0\r\n$-1\r\n+OK\r\n") and KvClient(node).call("GET", "k") == b"1"


@pytest.mark.quick
def test_transaction_that_does_not_run_has_no_effect(node):
    for ending, reply in [(b"", b"+QUEUED"), (b"DISCARD\r\n", b"+OK"), (b"QUIT\r\n", b"+OK"),
                          (b"GET\r\nSET k 2\r\nEXEC\r\n", b"-EXECABORT"),
                          (b"MULTI\r\nEXEC\r\n", b"-EXECABORT"),
                          (b"INCRBY k x\r\nEXEC\r\n", b"-EXECABORT"),
                          (b"DISCARD\r\nEXEC\r\n", b"-ERR EXEC without"),
                          (b"DISCARD\r\nMULTI\r\nEXEC\r\n", b"*0")]:
        assert exchange(node, b"MULTI\r\nSET k 1\r\n" + ending).splitlines()[-1].startswith(reply)
    client = KvClient(node)
    assert client.call("MULTI") == b"OK" and client.call("SET", "k", bytes(7 << 20)) == b"QUEUED"
    with pytest.raises(KvError, match="too large"):
        client.call("SET", "k", bytes(7 << 20))
    with pytest.raises(KvError, match="EXECABORT"):
        client.call("EXEC")
    assert client.call("GET", "k") is None


def test_transaction_longer_than_a_batch_is_one_value(make_cluster):
    cluster = make_cluster(1, program="kv", store="memory")
    transaction = redis_py(cluster.nodes[0]).pipeline()
    for _ in range(5000):
        transaction.incr("n")
    assert transaction.execute() == list(range(1, 5001))
    assert cluster.status()["index"] == 1


def test_replies_stay_true_without_a_quorum(make_cluster):
    cluster = make_cluster(3, program="kv", start=False)
    alone = cluster.nodes[0]
    alone.arguments = ["--timeout", 0.1]
    alone.start()
    replies = exchange(alone, b"MULTI\r\nSETNX k 1\r\nPING\r\nEXEC\r\nDEL a b\r\nMULTI\r\n")
    assert [line.split()[0] for line in replies.splitlines()] == [
        b"+OK", b"+QUEUED", b"+QUEUED", b"-UNCERTAIN", b"-UNCERTAIN", b"+OK"]
    assert exchange(alone, b"INCRBY k 2\r\n").startswith(b"-TRYAGAIN")


def test_replicas_of_the_release_never_diverge(make_cluster):
    try:
        release = build_release()
    except NoHistory as reason:
        pytest.skip(str(reason))
    cluster = make_cluster(3, program="kv", start=False)
    new, impatient, old = cluster.nodes
    old.programs, impatient.arguments = release, ["--timeout", 0.5]
    cluster.start()
    cluster.wait_voting()

    def values(*keys):
        found = {tuple(map(redis_py(node).get, keys)) for node in (new, old)}
        assert len(found) == 1
        return found.pop()

    assert redis_py(new).pipeline().incr("n").setnx("k", 1).setnx("k", 2).execute() == [1, 1, 0]
    assert exchange(new, b"HELLO 3\r\nINCR n\r\n").endswith(b":2\r\n")

    def is_told_why():
        with pytest.raises(redis.ResponseError, match="TRYAGAIN") as refusal:
            redis_py(impatient).pipeline().set("k", 3).incrby("n", 5).execute()
        return "2 is down or runs kv 1.0.0" in str(refusal.value)

    wait_for(is_told_why, "the reason")
    assert values("n", "k") == (b"2", b"1")

    old.stop()
    old.programs = TODAY
    old.start()
    cluster.wait_voting()
    assert redis_py(new).incrby("n", 5) == 7 and values("n", "k") == (b"7", b"1")

    def starts_from_its_snapshot():  # not while its stored log is behind that
        old.stop()
        old.start()
        assert redis_py(old).get("n") == b"7"
        return old.process.log_lines("restored its own snapshot")

    old.wait_for_log("stored a snapshot")
    wait_for(starts_from_its_snapshot, "a start from the snapshot")
    old.stop()
    old.programs = release
    assert old.start().wait() == 1
    assert redis_py(new).incrby("n", 5) == 12

    # Without a store, it gets the snapshot or, while peers have it in memory, the log.
    old.wipe()
    old.start()
    with suppress(ConnectionError, KvError):
        assert KvClient(old).call("GET", "n") == b"unknown: kv 1.0.0 met an INCRBY"
    old.kill()
