"""Disks that lose power, fill up, hang, fail, and change what they hold."""
import os
import signal
import struct
import sys

import pytest

from harness import Process, wait_for
from harness.disk import FULL, SYNC_FAILS, SYNC_HANGS, Disk, flip_bit

STORES = [pytest.param("bdb", marks=pytest.mark.quick), "lmdb", "wal"]
DAMAGE = "damage"


def assert_votes_again(cluster, node, writer):
    """With one other node of three gone, nothing is chosen without this one."""
    cluster.wait_voting()
    cluster.others(node)[0].kill()
    writer.wait_progress()
    cluster.check_logs()


def test_the_power_cut_drops_exactly_the_unsynced_writes(tmp_path):
    disk = Disk(tmp_path, faulty=True)
    script = ("import os; f = os.open('data/old', os.O_CREAT | os.O_WRONLY); os.write(f, b'kept');"
              "os.fsync(f); os.pwrite(f, b'over', 1); os.writev(f, [b'more']); os.ftruncate(f, 2);"
              "os.rename('data/old', 'data/new')")
    child = Process(tmp_path / "child", [sys.executable, "-c", script],
                    environment=disk.environment())
    assert child.wait() == 0 and (disk.data / "new").read_bytes() == b"ko"
    assert disk.drop_unsynced() == 3 and (disk.data / "new").read_bytes() == b"kept"


def run_on(disk, tmp_path, script):
    return Process(tmp_path / "child", [sys.executable, "-c", script],
                   environment=disk.environment()).wait()


def test_slow_syncs_take_that_long(tmp_path):
    disk = Disk(tmp_path, faulty=True)
    disk.slow_syncs(0.1)
    assert run_on(disk, tmp_path, "import os, time; f = os.open('data/f', os.O_CREAT);"
                  "start = time.monotonic(); os.fdatasync(f);"
                  "assert time.monotonic() - start >= 0.1") == 0


@pytest.mark.parametrize("read, status", [
    ("assert len(os.pread(f, 9000, 0)) == 4096 and os.pread(f, 1, 8192)", 0),
    ("os.pread(f, 1, 4096)", 1),
    ("mmap.mmap(f, 0)[4096]", -signal.SIGBUS)], ids=["beside", "read", "mapped"])
def test_a_bad_block_cannot_be_read(tmp_path, read, status):
    disk = Disk(tmp_path, faulty=True)
    (disk.data / "f").write_bytes(bytes(3 * 4096))
    disk.break_block(disk.data / "f", 5000)
    assert run_on(disk, tmp_path,
                  f"import mmap, os; f = os.open('data/f', os.O_RDWR); {read}") == status


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("size, q2", [(1, 1), (3, 1), (3, 2)])
def test_a_power_cut_right_after_the_acknowledgement(make_cluster, store, size, q2):
    cluster = make_cluster(size, f"quorum-2 {q2}", store=store, disk_faults=True)
    values = [b"before cut %d" % cut for cut in range(3)]
    submit = cluster.spawn("paxosctl", "submit", cluster.config, piped=True).popen
    for index, value in enumerate(values, 1):
        submit.stdin.write(value + b"\n")
        submit.stdin.flush()
        assert int(submit.stdout.readline()) == index
        cluster.kill()
        for node in cluster.nodes:
            node.cut_power()
        cluster.start()
    assert cluster.check_logs(len(values)) == values
    assert not any(life.log_lines(DAMAGE) for life in cluster.processes())


@pytest.mark.parametrize("store", STORES)
def test_nothing_is_acknowledged_before_its_sync(make_cluster, store):
    cluster = make_cluster(1, store=store, disk_faults=True)
    node = cluster.nodes[0]
    writer = cluster.writer()
    node.disk.inject(SYNC_HANGS)
    node.disk.wait_struck(SYNC_HANGS)
    writer.assert_stalled(0.5)
    node.cut_power()
    node.disk.mend()
    node.start()
    cluster.check_logs()


def test_a_power_cut_during_the_recovery_from_a_kill(make_cluster):
    cluster = make_cluster(1, store="bdb", disk_faults=True)
    node = cluster.nodes[0]
    cluster.writer(size=16384).wait_progress()
    node.disk.inject(SYNC_HANGS, "*/log.*")
    node.disk.wait_struck(SYNC_HANGS)
    node.kill()
    node.disk.inject(SYNC_HANGS, "*/log.*")
    node.start()
    node.disk.wait_struck(SYNC_HANGS)
    assert node.cut_power() > 0
    node.disk.mend()
    node.start()
    cluster.check_logs()
    assert not node.process.log_lines(DAMAGE)


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("fault, reason", [(FULL, "No space left"), (SYNC_FAILS, "Input/output")])
def test_the_leaders_disk_fails_during_an_append(make_cluster, measured, store, fault, reason):
    cluster = make_cluster(3, store=store, disk_faults=True)
    writer = cluster.writer()
    leader = cluster.leader()
    leader.disk.inject(fault)
    leader.wait_for_log(reason)
    writer.wait_progress()
    measured("stall", writer.take_stall())
    assert not cluster.node_statuses()[leader.id]["voting"]
    leader.disk.mend()
    assert_votes_again(cluster, leader, writer)


def test_power_cuts_while_the_wal_reuses_its_segments(make_cluster):
    cluster = make_cluster(1, "log-retain 8mb", store="wal", disk_faults=True, prints_values=False)
    node = cluster.nodes[0]
    for cut in range(3):
        values = [b"%d.%d" % (cut, number) + b"." * 65536 for number in range(200)]
        indexes = cluster.submit(values)
        node.cut_power()
        node.start()
        assert cluster.tail(50, indexes[-50]) == values[-50:]
    assert not node.disk.files("wal.*01")
    assert not any(life.log_lines(DAMAGE) for life in node.lives)


def test_the_disk_fills_during_a_checkpoint(make_cluster):
    cluster = make_cluster(3, disk_faults=True)
    node = cluster.nodes[1]
    node.disk.inject(FULL, "*.bdb*")  # appends go to the log files, and still work
    writer = cluster.writer(rate=500, size=32768)
    node.disk.wait_struck(FULL)
    writer.finish()
    node.wait_for_log("No space left")
    writer = cluster.writer()
    node.disk.mend()
    assert_votes_again(cluster, node, writer)


def test_every_disk_fills_and_is_freed(make_cluster):
    cluster = make_cluster(3, disk_faults=True)
    writer = cluster.writer()
    for node in cluster.nodes:
        node.disk.inject(FULL)
    writer.assert_stalled()
    for node in cluster.nodes:
        node.disk.mend()
    assert_votes_again(cluster, cluster.nodes[1], writer)


@pytest.mark.parametrize("settings", ["quorum-2 1", "quorum-picker fixed", "quorum-announce yes"])
def test_the_leaders_sync_hangs(make_cluster, measured, settings):
    cluster = make_cluster(3, settings, disk_faults=True)
    writer = cluster.writer()
    leader = cluster.leader()
    leader.disk.inject(SYNC_HANGS)
    leader.disk.wait_struck(SYNC_HANGS)
    writer.wait_progress(200)
    measured("stall", writer.take_stall())
    leader.disk.mend()
    cluster.wait_voting()
    cluster.check_logs()


@pytest.mark.parametrize("store, files", [("bdb", "log.*"), ("wal", "wal.*")])
@pytest.mark.parametrize("damage", ["torn", "zeroed"])
def test_the_logs_tail_is_lost(make_cluster, store, files, damage):
    cluster = make_cluster(3, "quorum-picker all", store=store)
    node = cluster.nodes[1]
    writer = cluster.writer()
    writer.wait_progress(50)
    node.disk.wait_written(writer.value(50))
    node.kill()
    path = [path for path in node.disk.files(files) if writer.prefix in path.read_bytes()][-1]
    content = path.read_bytes()
    offset = content.rindex(writer.prefix)  # within the last value
    path.write_bytes(content[:offset] + bytes(len(content) - offset if damage == "zeroed" else 0))
    node.start()
    assert_votes_again(cluster, node, writer)


@pytest.mark.quick
@pytest.mark.parametrize("store, files", [("bdb", "log.*"), ("bdb", "*.bdb*"), ("lmdb", "data.mdb"),
                                          ("wal", "wal.*")])
def test_a_flipped_bit_is_noticed_and_repaired(make_cluster, store, files):
    cluster = make_cluster(3, "quorum-picker all", store=store)
    node = cluster.nodes[1]
    writer = cluster.writer(size=100)
    value = writer.value(20)
    node.disk.wait_written(value)
    for _ in range(2):  # damage to the very last write would pass for a torn one
        node.disk.wait_written(writer.value(writer.sent + 20))
    if files == "log.*":
        node.kill()  # before a checkpoint makes the log unnecessary
    else:
        node.stop()
    copies = 0
    for path in node.disk.files(files):
        content, offset = path.read_bytes(), -1
        while (offset := content.find(value, offset + 1)) >= 0:
            flip_bit(path, offset + len(value) - 1)
            copies += 1
    assert copies > 0
    node.start()
    node.wait_for_log(DAMAGE)
    assert_votes_again(cluster, node, writer)


def stopped_with_a_large_value(make_cluster, store):
    """Gives a member whose store has the value before its newest checkpoint, and a part of it."""
    cluster = make_cluster(3, "quorum-picker all", store=store, disk_faults=True)
    node = cluster.nodes[1]
    part = b"the middle" * 10
    cluster.submit([b"a" * 10000 + part * 2 + b"z" * 10000])
    cluster.submit([b"filler" * 800000, b"the end"])
    node.disk.wait_written(b"the end")
    node.stop()
    return cluster, node, part


@pytest.mark.parametrize("store, files",
                         [("bdb", "*.bdb.*"), ("lmdb", "data.mdb"), ("wal", "wal.*")])
def test_an_unreadable_block_in_a_value_is_repaired(make_cluster, store, files):
    cluster, node, part = stopped_with_a_large_value(make_cluster, store)
    path = next(path for path in node.disk.files(files) if part in path.read_bytes())
    node.disk.break_block(path, path.read_bytes().rindex(part))
    node.start()
    node.wait_for_log("damaged: cannot read .*Input/output error")
    assert_votes_again(cluster, node, cluster.writer())
    assert (node.store_directory / "damaged-first" / path.name).exists()


def test_an_lmdb_store_of_another_word_size_is_refused_untouched(make_cluster):
    cluster = make_cluster(1, store="lmdb")
    node = cluster.nodes[0]
    cluster.submit([b"kept"])
    node.stop()
    path = node.store_directory / "data.mdb"
    own = path.read_bytes()
    word = struct.calcsize("N")
    foreign = bytearray(own)
    for number in range(2):
        start = number * os.sysconf("SC_PAGESIZE")
        page = struct.pack("=I" if word == 8 else "=Q", number) + own[start + word:start + 200]
        foreign[start:start + len(page)] = page
    path.write_bytes(foreign)
    refusal = cluster.spawn("replica", 0, node.config)
    wait_for(lambda: not refusal.running or refusal.log_lines(DAMAGE), "a verdict")
    assert "word size" in refusal.log() and path.read_bytes() == foreign
    path.write_bytes(own)
    node.start()
    assert cluster.tail(1) == [b"kept"]
