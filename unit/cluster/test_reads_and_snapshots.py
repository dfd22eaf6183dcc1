"""Faults that strike reads and snapshots, seen through the kv sample."""
import select

import pytest

from harness import KvClient, KvError, wait_for
from harness.disk import FULL, flip_bit

TRIMMING = "snapshot-every 256kb\nlog-retain 256kb"
KEYS = 50


def fill(node, tag):
    """Writes enough for a checkpoint and several snapshots."""
    client = KvClient(node)
    for count in range(5 * KEYS):
        assert client.call("SET", f"key{count % KEYS}", tag * 40_000) == b"OK"


def assert_filled(node, tag):
    client = KvClient(node)
    assert all(client.call("GET", f"key{key}") == tag * 40_000 for key in range(KEYS))


def snapshots(node):
    return list(node.store_directory.glob("fpaxos-snapshot"))


@pytest.mark.quick
def test_a_paused_leader_serves_no_stale_read(make_cluster):
    cluster = make_cluster(5, "quorum-2 2", program="kv")
    leader = cluster.leader()
    reader = KvClient(leader)
    assert reader.call("SET", "key", "old") == b"OK"
    leader.pause()
    assert KvClient(cluster.leader(other_than=leader)).call("SET", "key", "new") == b"OK"
    reader.send("GET", "key")
    leader.resume()
    assert reader.receive() == b"new"


def test_a_deposed_leader_that_hears_nobody_serves_no_read(make_cluster):
    cluster = make_cluster(5, "quorum-2 2", program="kv", network=True)
    leader = cluster.leader()
    reader = KvClient(leader)
    assert reader.call("SET", "key", "old") == b"OK"
    leader.pause()
    cluster.network.partition([leader.host])
    assert KvClient(cluster.leader(other_than=leader)).call("SET", "key", "new") == b"OK"
    reader.send("GET", "key")
    leader.resume()
    if select.select([reader.socket], [], [], 1)[0]:
        pytest.raises(KvError, reader.receive)
    cluster.network.heal()
    assert KvClient(leader).call("GET", "key") == b"new"


@pytest.mark.quick
def test_an_isolated_leader_returns_through_one_snapshot(make_cluster):
    cluster = make_cluster(3, TRIMMING, program="kv", network=True)
    leader = cluster.leader()
    stranded = KvClient(leader)
    assert stranded.call("INCR", "count") == 1
    cluster.network.partition([leader.host])
    for _ in range(10):
        stranded.send("INCR", "count")
    for tag in (b"a", b"b"):
        fill(cluster.others(leader)[0], tag)
    cluster.network.heal()
    assert_filled(leader, b"b")
    assert len(leader.process.log_lines("restored a peer.s snapshot")) == 1
    cluster.wait_voting()
    cluster.others(leader)[0].kill()
    assert KvClient(leader).call("INCR", "count") <= 12


def test_the_disk_fills_during_a_snapshot(make_cluster):
    cluster = make_cluster(3, TRIMMING, program="kv", disk_faults=True)
    node = cluster.nodes[1]
    node.disk.inject(FULL, "*/fpaxos-snapshot*")
    fill(cluster.nodes[0], b"a")
    node.wait_for_log("snapshot.*No space left")
    node.disk.mend()
    wait_for(lambda: fill(cluster.nodes[0], b"b") or snapshots(node), "a snapshot")
    cluster.kill()
    cluster.start(cluster.nodes[1:])
    assert_filled(node, b"b")


@pytest.mark.quick
def test_a_flipped_bit_in_a_snapshot_is_noticed_and_repaired(make_cluster):
    cluster = make_cluster(3, TRIMMING, program="kv")
    node = cluster.nodes[1]
    assert KvClient(node).call("SET", "early", "only in snapshots") == b"OK"
    for tag in (b"a", b"b"):
        fill(node, tag)
    node.stop()
    (path,) = snapshots(node)
    flip_bit(path, path.read_bytes().index(b"only in snapshots"))
    node.start()
    node.wait_for_log("snapshot.*(damage|checksum)")
    assert KvClient(node).call("GET", "early") == b"only in snapshots"
    assert_filled(node, b"b")
