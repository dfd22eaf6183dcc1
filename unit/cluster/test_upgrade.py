"""Holds today's code to release 1.0.0: its stores, its members, its clients and its programs."""
import json
import re
import shutil
from contextlib import contextmanager

import pytest

from harness import BUILD, PATIENCE, SANITIZED, TODAY, Programs, wait_for
from harness.kv_writer import KvWriter
from harness.release import DIRECTORY, VERSION, NoHistory, build_release

TRIMMING = "snapshot-every 8kb\nlog-retain 8kb"
TIMEOUT = ("--timeout", int(PATIENCE))
# Peers make up for a store that cannot be read, so only the log tells that one was lost.
STORE_LOST = "damage|abstains|cannot be read"


@pytest.fixture(scope="module")
def release():
    try:
        return build_release()
    except NoHistory as reason:
        pytest.skip(str(reason))


@pytest.fixture
def relinked(release):
    """The release's programs on today's shared library."""
    if SANITIZED:
        pytest.skip("a sanitized library needs sanitized programs")
    return Programs(release.build, library_build=BUILD)


@contextmanager
def tools(cluster, programs):
    before, cluster.programs = cluster.programs, programs
    yield
    cluster.programs = before


def assert_loads(process, build):
    assert process.library().parent == build / "evpaxos"


class Client:
    """The load generator, whose values are serial numbers."""

    def __init__(self, cluster):
        self.process = cluster.spawn("client", cluster.config, "-v", 9, "--interval", 0.02)

    def wait_progress(self):
        def progressed():
            assert self.process.running, self.process.log()
            return re.search(rb"\n[1-9]\d* value/sec", self.process.output()[seen:])

        seen = len(self.process.output())
        wait_for(progressed, "the client to go on")


class LogLoad:
    """Long-lived clients of replicas that keep their whole log."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.client = Client(cluster)
        self.writer = cluster.writer(rate=1000, size=100)
        self.followers = [cluster.spawn("paxosctl", "tail", cluster.config),
                          cluster.spawn("learner", cluster.config)]

    def wait_progress(self):
        self.writer.wait_progress()
        self.client.wait_progress()

    def check(self):
        cluster = self.cluster
        self.client.process.stop()
        self.followers.append(cluster.spawn("learner", cluster.config))
        log = cluster.check_logs(cluster.submit([b"last"])[0])
        serials = [int(value) for value in log if value.isdigit()]
        assert serials and serials == list(range(len(serials)))
        expected = b"".join(b"%d\t%s\n" % line for line in enumerate(log, 1))
        for follower in self.followers:
            wait_for(lambda: len(follower.output()) >= len(expected), "a follower to reach the end")
            agrees = follower.output().startswith(expected)
            assert agrees, f"{follower.output_path} differs from the log"
        with tools(cluster, TODAY):
            agrees = cluster.tail(len(log)) == log
            assert agrees, "today's tail differs from the release's"


class KvLoad:
    """Long-lived clients of kv replicas that trim their log."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.client = Client(cluster)
        self.writer = KvWriter(cluster)

    def wait_progress(self):
        self.writer.wait_progress()
        self.client.wait_progress()

    def check(self):
        self.client.process.stop()
        self.writer.finish()
        self.writer.check(self.cluster.nodes)


@pytest.fixture
def kv_load(make_cluster):
    """Starts a load, and waits until only a snapshot can rebuild a replica."""
    loads = []

    def start(cluster):
        loads.append(KvLoad(cluster))
        loads[-1].wait_progress()
        wait_for(lambda: all(len(node.process.log_lines("stored a snapshot")) >= 3
                             for node in cluster.nodes), "snapshots")
        for node in cluster.nodes:  # or it would serve the trimmed values from its memory
            node.stop()
            node.start()
            cluster.wait_voting()
        loads[-1].wait_progress()
        return loads[-1]

    yield start
    for load in loads:
        load.writer.close()


def back_up(cluster, node, path):
    """Returns the numbers that say what the backup holds."""
    said = cluster.run("paxosctl", "backup", node.write_config(), node.id, path).stdout
    return [int(number) for number in re.findall(r"(?:values?|to|after) (\d+)", said)]


class Operator:
    """Works on a loaded cluster with the release's paxosctl. After each step the load goes on."""

    def __init__(self, cluster, settings, load):
        self.cluster = cluster
        self.settings = settings
        self.load = load

    def settle(self):
        self.cluster.wait_voting()
        self.load.wait_progress()

    def lead(self, node):
        self.cluster.ctl("transfer", node.id, *TIMEOUT)
        self.load.wait_progress()

    def start_with_store(self, nodes):
        self.cluster.start(nodes)
        self.settle()
        for node in nodes:
            assert_loads(node.process, node.programs.build)
            assert not node.process.log_lines(STORE_LOST)

    def compare_readings(self, node):
        """A backup reads every record, with no peer to make up for one."""
        original = node.directory / "original"
        shutil.copytree(node.store_directory, original)
        released = back_up(self.cluster, node, node.directory / "released.backup")
        with tools(self.cluster, TODAY):
            assert released and back_up(self.cluster, node, node.directory / "backup") == released
        shutil.rmtree(node.store_directory)
        original.rename(node.store_directory)

    def upgrade(self, node, crash):
        node.kill() if crash else node.stop()
        if node.role != "proposer":
            self.compare_readings(node)
        node.programs = TODAY
        self.start_with_store([node])

    def crash(self, nodes):
        self.cluster.kill(nodes)
        self.start_with_store(nodes)

    def wipe(self, node):
        node.wipe()
        node.start()
        self.settle()

    def change_quorums_and_back(self):
        for settings in (f"{self.settings}\nquorum-2 {len(self.cluster.nodes)}", self.settings):
            target = self.cluster.write_config(self.cluster.members, settings)
            self.cluster.ctl("reconfigure", target, *TIMEOUT)
            self.settle()

    def work_while_mixed(self, leader, wiped):
        self.lead(leader)
        self.wipe(wiped)
        self.change_quorums_and_back()
        self.lead(leader)
        self.crash([leader])

    def upgrade_all(self):
        cluster = self.cluster
        first, *middle, last = cluster.nodes
        new_leader, *_, old_leader = cluster.proposers
        order = list(dict.fromkeys([first, new_leader, *middle, *cluster.proposers[1:-1], last,
                                    old_leader]))
        self.settle()
        self.upgrade(first, crash=False)
        self.work_while_mixed(old_leader, wiped=first)
        for node in order[1:order.index(last)]:
            self.upgrade(node, crash=True)
            self.lead(new_leader)
            self.lead(old_leader)
        self.work_while_mixed(new_leader, wiped=last)
        self.lead(old_leader)
        for node in order[order.index(last):]:
            self.upgrade(node, crash=False)

        # Only now may the members use what the release does not know. Its clients stay.
        for node in cluster.proposers:
            self.lead(node)
        self.change_quorums_and_back()
        self.wipe(middle[0])
        self.crash(cluster.members)
        for programs in (cluster.programs, TODAY):
            with tools(cluster, programs):
                assert len(cluster.submit([b""])) == 1
                cluster.wait_voting()
        assert_loads(self.load.client.process, cluster.programs.build)
        self.load.check()
        fresh = Client(cluster)
        fresh.wait_progress()
        fresh.process.stop()
        assert not any(life.log_lines("damage") for life in cluster.processes())


@pytest.mark.parametrize("store, size, proposers, settings", [
    pytest.param("bdb", 3, 0, "", id="bdb"),
    pytest.param("lmdb", 4, 0, "quorum-2 2\nquorum-announce yes", id="lmdb-announced",
                 marks=pytest.mark.quick),
    pytest.param("lmdb", 3, 2, "", id="lmdb-roles-apart"),
])
def test_a_loaded_cluster_upgrades(make_cluster, release, store, size, proposers, settings):
    cluster = make_cluster(size, settings, store=store, proposers=proposers, programs=release)
    Operator(cluster, settings, LogLoad(cluster)).upgrade_all()


@pytest.mark.parametrize("store", ["bdb", "lmdb"])
def test_kv_upgrades_with_snapshots_and_trimming(make_cluster, kv_load, release, store):
    cluster = make_cluster(3, TRIMMING, store=store, program="kv", programs=release)
    Operator(cluster, TRIMMING, kv_load(cluster)).upgrade_all()
    for node in cluster.nodes:
        assert any(life.log_lines("restored a peer's snapshot") for life in node.lives)
        assert node.process.log_lines("restored its own snapshot")


@pytest.mark.parametrize("old_store, new_store", [("bdb", "lmdb"), ("lmdb", "bdb"), ("bdb", "wal")])
def test_the_releases_backup_restores(make_cluster, kv_load, release, tmp_path, old_store,
                                      new_store):
    old = make_cluster(1, TRIMMING, store=old_store, program="kv", programs=release)
    load = kv_load(old)
    load.check()
    old.nodes[0].stop()
    snapshot, first, *_, last = back_up(old, old.nodes[0], tmp_path / "backup")
    assert snapshot > 0 and first > 1
    for restorer in [TODAY] if new_store == "wal" else [TODAY, release]:
        new = make_cluster(3, TRIMMING, store=new_store, program="kv", start=False)
        with tools(new, restorer):
            for node in new.nodes:
                new.run("paxosctl", "restore", node.write_config(), node.id, tmp_path / "backup")
        new.start()
        new.wait_voting()
        with tools(new, release):
            assert new.submit([b""]) == [last + 1]
        load.writer.check(new.nodes)


def test_the_release_restores_a_live_backup(make_cluster, release, tmp_path):
    today = make_cluster(1, store="wal")
    today.submit([b"one", b"two"])
    today.ctl("backup", 0, tmp_path / "backup", "--live")
    old = make_cluster(1, store="bdb", programs=release, start=False)
    with tools(old, release):
        old.run("paxosctl", "restore", old.nodes[0].write_config(), 0, tmp_path / "backup")
    old.start()
    assert old.submit([b"three"]) == [3]
    assert old.tail(3) == [b"one", b"two", b"three"]


def test_the_releases_programs_run_on_todays_library(make_cluster, relinked):
    cluster = make_cluster(3, start=False, programs=relinked)
    for node, name in zip(cluster.nodes[1:], ["counter", "zone_picker"]):
        node.program, node.prints_values = name, False
    cluster.start()
    load = LogLoad(cluster)
    operator = Operator(cluster, "", load)
    operator.settle()
    operator.lead(cluster.nodes[2])
    operator.change_quorums_and_back()
    for process in cluster.processes():
        assert_loads(process, BUILD)
    version = cluster.run("paxosctl", "--version").stdout.split()[-1]
    assert version != VERSION
    assert "Replicating" in cluster.ctl("status").stdout
    wait_for(lambda: b"count 1 at index" in cluster.nodes[1].process.output(), "the counter")
    load.check()


def test_the_releases_kv_and_backups_run_on_todays_library(make_cluster, kv_load, relinked,
                                                           tmp_path):
    old = make_cluster(3, TRIMMING, store="lmdb", program="kv", programs=relinked)
    load = kv_load(old)
    Operator(old, TRIMMING, load).wipe(old.others(old.leader())[0])
    load.check()
    assert_loads(old.nodes[0].process, BUILD)
    old.nodes[0].stop()
    back_up(old, old.nodes[0], tmp_path / "backup")
    new = make_cluster(1, TRIMMING, program="kv", start=False, programs=relinked)
    new.run("paxosctl", "restore", new.nodes[0].write_config(), 0, tmp_path / "backup")
    new.start()
    load.writer.check(new.nodes)


def test_the_releases_separate_roles_run_on_todays_library(make_cluster, relinked):
    cluster = make_cluster(3, proposers=2, store="memory", programs=relinked)
    assert cluster.submit([b"one", b"two"]) == [1, 2]
    assert cluster.tail(2) == [b"one", b"two"]
    for node in cluster.members:
        assert_loads(node.process, BUILD)


def test_the_releases_examples_mean_the_same(make_cluster, release, relinked):
    cluster = make_cluster(1, start=False)
    examples = sorted((DIRECTORY / "source/config").glob("*.conf"))
    assert examples
    for path in examples:
        reports = []
        for cluster.programs in (release, relinked):
            cluster.run("paxosctl", "check", path)
            reports.append(json.loads(cluster.run("paxosctl", "quorum", path, "--json").stdout))
        assert reports[0] == reports[1], path.name
