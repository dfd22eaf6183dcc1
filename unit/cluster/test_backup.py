"""paxosctl backup and restore: a new cluster from one stopped acceptor."""
import re
import shutil

import pytest

from harness import KvClient, wait_for
from harness.disk import FULL, SYNC_HANGS, flip_bit
from harness.process import Process, program

VALUES = [b"value %d" % number for number in range(1, 2001)]


def back_up(cluster, node, path, expect=0):
    return cluster.run("paxosctl", "backup", node.write_config(), node.id, path, expect=expect)


def restore(cluster, node, path, expect=0):
    return cluster.run("paxosctl", "restore", node.write_config(), node.id, path, expect=expect)


def last_index(done):
    return int(re.search(r"after (\d+) is missing", done.stdout)[1])


def start_from(cluster, path):
    for node in cluster.nodes:
        restore(cluster, node, path)
    cluster.start()
    cluster.wait_voting()


def stopped_with_values(make_cluster, size=1, **options):
    cluster = make_cluster(size, **options)
    cluster.submit(VALUES)
    cluster.wait_delivered(len(VALUES), cluster.nodes)
    cluster.kill()
    return cluster


@pytest.fixture
def backup(make_cluster, tmp_path):
    old = stopped_with_values(make_cluster)
    back_up(old, old.nodes[0], tmp_path / "backup")
    return tmp_path / "backup"


@pytest.mark.quick
@pytest.mark.parametrize("old_store, new_store, settings", [
    ("bdb", "lmdb", "quorum-2 2"), ("lmdb", "bdb", "quorum-2 2\nquorum-announce yes"),
    ("wal", "wal", "")])
def test_one_survivor_starts_a_new_cluster(make_cluster, tmp_path, old_store, new_store, settings):
    old = stopped_with_values(make_cluster, 3, settings="quorum-2 3", store=old_store)
    said = back_up(old, old.nodes[2], tmp_path / "backup").stdout
    assert "values 1 to 2000." in said and "after 2000 is missing" in said

    new = make_cluster(4, settings, store=new_store, start=False)
    start_from(new, tmp_path / "backup")
    assert new.submit([b"new"]) == [2001]
    new.nodes[3].wipe()
    new.start()
    new.wait_voting()
    new.kill()
    new.start()
    assert new.submit([b"newer"]) == [2002]
    assert new.check_logs(2002) == VALUES + [b"new", b"newer"]


@pytest.mark.parametrize("store", ["bdb", "lmdb", "wal"])
def test_a_snapshot_and_a_trimmed_log(make_cluster, tmp_path, store):
    settings = "snapshot-every 64kb\nlog-retain 64kb"
    old = make_cluster(1, settings, program="kv", store=store)
    client = KvClient(old.nodes[0])
    for count in range(1, 101):
        assert client.call("SET", f"key{count % 10}", b"%d" % count * 5000) == b"OK"
        assert client.call("INCR", "count") == count
    old.kill()
    said = back_up(old, old.nodes[0], tmp_path / "backup").stdout
    snapshot, first = map(int, re.search(r"at value (\d+) and values (\d+)", said).groups())
    assert 1 < first <= snapshot + 1

    new = make_cluster(3, settings, program="kv", store=store, start=False)
    start_from(new, tmp_path / "backup")
    new.nodes[2].wipe()
    new.start()
    new.wait_voting()
    for count, node in enumerate(new.nodes, 101):
        client = KvClient(node)
        assert client.call("INCR", "count") == count
        assert client.call("GET", "key7") == b"97" * 5000

    flip_bit(old.nodes[0].store_directory / "fpaxos-snapshot", 100)
    assert "snapshot is damaged" in back_up(old, old.nodes[0], tmp_path / "other", 1).stderr
    assert not list(tmp_path.glob("other*"))
    (old.nodes[0].store_directory / "fpaxos-snapshot").unlink()
    assert "no snapshot covers them" in back_up(old, old.nodes[0], tmp_path / "other").stdout


def test_an_old_node_cannot_join_at_the_same_address(make_cluster, tmp_path):
    cluster = stopped_with_values(make_cluster, 3, settings="quorum-picker all")
    stale, *restored = cluster.nodes
    reach = {node: last_index(back_up(cluster, node, tmp_path / str(node))) for node in restored}
    for node in restored:
        node.wipe()
        restore(cluster, node, tmp_path / str(max(reach, key=reach.get)))
    cluster.start(restored)
    assert cluster.submit([b"new"]) == [2001]
    stale.start()
    wait_for(lambda: any(node.process.log_lines("another cluster") for node in cluster.nodes),
             "a refusal")
    stale.kill()
    assert last_index(back_up(cluster, stale, tmp_path / "stale")) <= 2000

    stale.wipe()
    stale.start()
    cluster.wait_voting()
    assert cluster.tail(2001) == VALUES + [b"new"]


def test_restoring_again_does_not_win_a_seat_back(make_cluster, backup):
    cluster = make_cluster(3, start=False, prints_values=False)
    start_from(cluster, backup)
    witness, forgetful, absent = cluster.nodes
    absent.kill()
    assert cluster.submit([b"acknowledged"]) == [2001]
    witness.kill()
    forgetful.wipe()
    restore(cluster, forgetful, backup)
    cluster.start([forgetful, absent])
    cluster.ctl("submit", "--timeout", 2, stdin=b"usurper\n", expect=1)
    cluster.start()
    cluster.wait_voting()
    assert cluster.tail(1, 2001) == [b"acknowledged"]


def test_two_foundings_from_one_backup_refuse_each_other(make_cluster, backup):
    cluster = make_cluster(3, start=False, prints_values=False)
    first, twice, second = cluster.nodes
    for node in cluster.nodes:
        restore(cluster, node, backup)
    cluster.start([first, twice])
    assert cluster.submit([b"FIRST"]) == [2001]
    cluster.kill([first, twice])
    twice.wipe()
    restore(cluster, twice, backup)
    cluster.start([twice, second])
    assert cluster.submit([b"SECOND"]) == [2001]
    first.start()
    wait_for(lambda: any(node.process.log_lines("another cluster") for node in cluster.nodes),
             "a refusal")
    first.wipe()
    first.start()
    cluster.wait_voting()
    assert cluster.tail(1, 2001) == [b"SECOND"]


def test_acceptors_restored_from_different_backups_refuse_each_other(make_cluster, backup):
    other = stopped_with_values(make_cluster)
    back_up(other, other.nodes[0], backup.with_name("other"))
    new = make_cluster(2, start=False)
    restore(new, new.nodes[0], backup)
    restore(new, new.nodes[1], backup.with_name("other"))
    new.start()
    wait_for(lambda: any(node.process.log_lines("another cluster") for node in new.nodes),
             "a refusal")
    assert new.status()["leader"] is None


def test_nothing_in_use_is_touched(make_cluster, backup):
    cluster = make_cluster(1)
    node = cluster.nodes[0]
    cluster.submit([b"kept"])
    assert "in use" in cluster.run("paxosctl", "backup", node.config, 0, backup.with_name("live"),
                                   "--offline", expect=1).stderr
    assert "in use" in restore(cluster, node, backup, 1).stderr
    node.stop()
    contents = backup.read_bytes()
    assert "exists already" in back_up(cluster, node, backup, 1).stderr
    assert "not empty" in restore(cluster, node, backup, 1).stderr
    assert backup.read_bytes() == contents and not backup.with_name("live").exists()
    node.start()
    assert cluster.tail(1) == [b"kept"]


def test_mistakes_are_explained(make_cluster, backup):
    cluster = make_cluster(1, start=False)
    node = cluster.nodes[0]
    assert "No such file" in back_up(cluster, node, backup.with_name("none"), 1).stderr
    assert "No such file" in restore(cluster, node, backup.with_name("none"), 1).stderr
    assert "not an fpaxos backup" in restore(cluster, node, cluster.config, 1).stderr
    assert "no acceptor 1" in cluster.run("paxosctl", "restore", node.config, 1, backup,
                                          expect=1).stderr
    node.settings = "acceptor-trash-files yes"
    assert "acceptor-trash-files" in restore(cluster, node, backup, 1).stderr
    node.store = "memory"
    assert "memory store" in restore(cluster, node, backup, 1).stderr
    assert not node.disk.files()


def test_a_damaged_backup_restores_nothing(make_cluster, backup):
    cluster = make_cluster(1, start=False)
    node = cluster.nodes[0]
    whole = backup.read_bytes()
    for contents, words in [(whole.replace(b"value 1000", b"value 1001"), "damaged"),
                            (whole[:-48], "cut short"), (whole + whole, "after its end"),
                            (whole.replace(b"format 1", b"format 2"), "newer")]:
        backup.write_bytes(contents)
        assert words in restore(cluster, node, backup, 1).stderr
        assert not node.disk.files()


def test_an_interrupted_restore_never_starts(make_cluster, backup):
    cluster = make_cluster(1, start=False, disk_faults=True)
    node = cluster.nodes[0]

    def restore_with(fault):
        node.disk.inject(fault, "*/log.*")
        process = Process(node.directory / fault,
                          [program("paxosctl"), "restore", node.write_config(), 0, backup],
                          environment=node.disk.environment())
        cluster.clients.append(process)
        node.disk.wait_struck(fault)
        return process

    assert restore_with(FULL).wait() == 1
    assert not node.disk.files()
    node.disk.mend()
    restore_with(SYNC_HANGS).kill()
    node.disk.mend()
    assert "interrupted" in cluster.run("replica", 0, node.config, expect=1).stderr
    shutil.rmtree(node.store_directory)
    start_from(cluster, backup)
    assert cluster.tail(len(VALUES)) == VALUES
