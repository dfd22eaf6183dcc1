"""Real volumes that the log fills: each a small tmpfs in a mount namespace of the test's own."""
import contextlib
import re

import pytest

from harness import Process, wait_for
from harness.disk import Volume, VolumeUnavailable
from harness.process import program

MIB = 1 << 20


@pytest.fixture
def volumes():
    with contextlib.ExitStack() as stack:
        def mount(node, size):
            try:
                volume = stack.enter_context(contextlib.closing(Volume(node.disk.data, size)))
            except VolumeUnavailable as reason:
                pytest.skip(str(reason))
            node.wrapper = volume.prefix
            return volume

        yield mount


@pytest.mark.parametrize("store", ["bdb", "lmdb", "wal"])
def test_full_volumes_serve_again_with_a_lower_log_retain(volumes, make_cluster, tmp_path, store):
    cluster = make_cluster(3, "quorum-picker all", store=store, prints_values=False, start=False)
    mounted = [volumes(node, 64 * MIB) for node in cluster.nodes]
    cluster.start()
    cluster.wait_voting()
    writer = cluster.writer(rate=400, size=65536)
    for node in cluster.nodes:
        node.wait_for_log("running out of space")
    wait_for(lambda: sum(bool(node.process.log_lines("No space")) for node in cluster.nodes) > 1,
             "a quorum to be full")
    for node in cluster.nodes:
        assert "running out" in node.process.log_lines("running out of space|No space left")[0]
    cluster.kill()
    writer.process.kill()
    cluster.writers.remove(writer)
    for volume in mounted:
        volume.fill()

    node = cluster.nodes[0]
    backup = Process(tmp_path / "backup", [*node.wrapper, program("paxosctl"), "backup",
                                           node.config, node.id, tmp_path / "saved"])
    assert backup.wait() == 0, backup.log()
    assert int(re.search(rb"values 1 to (\d+)", backup.output())[1]) > 100

    cluster.configure("quorum-picker all\nlog-retain 4mb")
    cluster.start()
    values = [b"%d" % number + b"." * 65536 for number in range(800)]  # over the room there is
    indexes = [index for at in range(0, 800, 40) for index in cluster.submit(values[at:at + 40])]
    assert indexes[0] > max(writer.indexes)
    assert cluster.tail(20, indexes[-20]) == values[-20:]
    cluster.wait_voting()
    assert not any(life.log_lines("damage") for life in cluster.processes())
