"""paxosctl verify: sound stores under load, damage, and forks."""
import ctypes
import itertools
import re
import struct

import pytest

from harness import KvClient, wait_for
from harness.disk import flip_bit
from harness.kv_writer import KvWriter
from harness.release import NoHistory, build_release

AGREE = "All stores are sound, and their logs agree."
PADDING = b"." * 3000  # gives a record pages of its own in LMDB


def entry_checksum(slot, ballot, body):
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    xxh3.restype = ctypes.c_uint64
    xxh3.argtypes = [ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64]
    return struct.pack("<Q", xxh3(body, len(body), xxh3(struct.pack("<3Q", 3, slot, 1) + ballot,
                                                        32, 0)))


def edit_value(node, old, new):
    """Changes a value in a stopped LMDB store, and mends the checksum of its record."""
    path = node.store_directory / "data.mdb"
    data = bytearray(path.read_bytes())
    for found in list(re.finditer(re.escape(old), data)):  # some are in pages that are free
        end = data.index(b"END", found.end()) + 3
        for start, slot in itertools.product(range(found.start() - 99, found.start()), range(20)):
            def checksum():
                return entry_checksum(slot, data[start + 8:start + 16], bytes(data[start + 17:end]))

            if data[start:start + 8] == checksum():
                data[found.start():found.end()] = new
                data[start:start + 8] = checksum()
    path.write_bytes(data)


def stop_after_a_checkpoint(cluster, node):
    """What was submitted before is then in a part of its log that a restart does not read."""
    for _ in range(3):
        last = cluster.submit([b"x" * 200000])[0]
    cluster.wait_delivered(last, cluster.nodes)
    cluster.ctl("verify")
    node.stop()


@pytest.mark.quick
def test_an_edited_value_is_found_at_its_index(make_cluster):
    cluster = make_cluster(3, "log-retain 1mb", store="lmdb", prints_values=False)
    cluster.submit([b"before"])
    cluster.submit([b"same", b"original", PADDING + b"END"])
    odd = cluster.nodes[0]
    stop_after_a_checkpoint(cluster, odd)
    edit_value(odd, b"original", b"tampered")
    odd.start()
    cluster.wait_voting()
    done = cluster.ctl("verify", expect=1)
    assert "acceptor 0: its log first differs at index 3 from that of acceptor 1" in done.stdout
    assert "acceptor 2: sound, with values 1 to 7" in done.stdout and "1 of 3" in done.stderr
    cluster.nodes[2].kill()
    tie = cluster.ctl("verify", expect=1).stdout
    assert "acceptors 0 and 1: their logs first differ at index 3" in tie
    assert "acceptor 2: not read (down)" in tie


@pytest.mark.parametrize("store", ["bdb", "lmdb", "wal"])
def test_damage_is_found_and_repaired(make_cluster, store):
    cluster = make_cluster(3, store=store)
    cluster.submit([PADDING + b"marker" + PADDING])
    node = cluster.others(cluster.leader())[0]
    wait_for(lambda: cluster.ctl("verify").stdout.count("values 1 to 1") == 3, "three copies")
    node.stop()  # Berkeley DB has it in its database only now
    node.start()
    cluster.wait_voting()
    for path in node.disk.files():
        for found in re.finditer(b"marker", path.read_bytes()):
            flip_bit(path, found.start())
    found = cluster.ctl("verify", expect=1).stdout
    assert f"acceptor {node.id}: its store cannot be read" in found
    wait_for(lambda: cluster.ctl("verify", expect=None).returncode == 0, "the repair")
    cluster.wait_voting()
    cluster.check_logs(1)


def test_a_damaged_snapshot_is_found_and_replaced(make_cluster):
    cluster = make_cluster(1, "snapshot-every 1kb", program="kv")
    node, = cluster.nodes
    assert KvClient(node).call("SET", "key", PADDING) == b"OK"
    node.wait_for_log("stored a snapshot")
    assert "a snapshot at value" in cluster.ctl("verify").stdout
    flip_bit(node.store_directory / "fpaxos-snapshot", 1000)
    assert "its snapshot cannot be read" in cluster.ctl("verify", expect=1).stdout
    wait_for(lambda: "a snapshot at value" in cluster.ctl("verify", expect=None).stdout, "another")


@pytest.mark.quick
def test_logs_that_are_trimmed_differently_and_meanwhile_agree(make_cluster):
    cluster = make_cluster(3, store="wal", start=False, prints_values=False)
    for node, retain in zip(cluster.nodes, ["", "log-retain 64kb", "log-retain 2mb"]):
        node.settings = retain
    cluster.start()
    cluster.wait_voting()
    writer = cluster.writer(rate=2000, size=2000)
    writer.wait_progress(1500)

    def starts_differ():
        done = cluster.ctl("verify")
        assert AGREE in done.stdout
        return len(set(re.findall(r"values (\d+) to", done.stdout))) == 3

    for _ in range(5):
        wait_for(starts_differ, "three different trim points")
    writer.finish()


def test_members_of_the_release_are_compared_too(make_cluster, tmp_path):
    try:
        release = build_release()
    except NoHistory as reason:
        pytest.skip(str(reason))
    cluster = make_cluster(3, "snapshot-every 8kb\nlog-retain 1mb", store="bdb", program="kv",
                           start=False)
    cluster.nodes[0].programs = release
    cluster.start()
    cluster.wait_voting()
    writer = KvWriter(cluster, rate=1000)
    cluster.nodes[0].wait_for_log("stored a snapshot")
    writer.finish()
    old, new, _, verdict = cluster.ctl("verify").stdout.splitlines()
    assert "values 1 to" in old and "snapshot" in old and "may not have been read" in old
    assert "1.0.0" not in new and verdict == AGREE
    assert "a snapshot at value" in cluster.ctl("backup", 0, tmp_path / "backup", "--live").stdout
