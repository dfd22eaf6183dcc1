"""What released versions stored must open whole. scripts/fixtures writes a new set."""
import hashlib
import json
import re
import shutil
import sys
import tarfile
from pathlib import Path

import pytest

from harness import KvClient

ARCHIVES = sorted((Path(__file__).parent / "fixtures").glob("*.tar.xz"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def expected(request, tmp_path):
    with tarfile.open(request.param) as archive:
        for member in archive:
            path = tmp_path / member.name
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return json.loads((tmp_path / "expected.json").read_text())


def assert_whole(cluster, expected):
    cluster.start()
    cluster.wait_voting()
    count = expected["last"] + 1 - expected["first"]
    log = cluster.ctl("tail", "--from", expected["first"], "--count", count).stdout
    assert hashlib.sha256(log.encode()).hexdigest() == expected["log"]
    assert cluster.submit([b""]) == [expected["last"] + 1]
    for node in cluster.nodes:
        client = KvClient(node)
        for key, digest in expected["keys"].items():
            assert hashlib.sha256(client.call("GET", key)).hexdigest() == digest
        assert node.process.log_lines("restored its own snapshot")
        assert not node.process.log_lines("damaged")


def test_there_are_fixtures_of_every_store():
    assert {"format-1-bdb.tar.xz", "format-1-lmdb.tar.xz",
            "format-2-wal.tar.xz"} <= {path.name for path in ARCHIVES}


@pytest.mark.skipif(sys.byteorder != "little" or sys.maxsize < 1 << 32,
                    reason="the databases' files are those of a 64-bit little-endian machine")
def test_the_stores_open_whole(make_cluster, tmp_path, expected):
    cluster = make_cluster(3, expected["settings"], store=expected["store"], program="kv",
                           start=False)
    for node, extent in zip(cluster.nodes, expected["extents"]):
        # A backup reads every record, with no peer to make up for one.
        shutil.copytree(tmp_path / f"store_{node.id}", node.store_directory)
        said = cluster.run("paxosctl", "backup", node.write_config(), node.id,
                           tmp_path / f"backup{node.id}").stdout
        found = re.search(r"snapshot at value (\d+) and values (\d+) to (\d+)", said)
        assert [int(number) for number in found.groups()] == extent
        shutil.rmtree(node.store_directory)
        (tmp_path / f"store_{node.id}").rename(node.store_directory)
    assert_whole(cluster, expected)
    assert not any(node.process.log_lines("seats") for node in cluster.nodes)


def test_the_backup_restores_whole(make_cluster, tmp_path, expected):
    cluster = make_cluster(1, expected["settings"], store=expected["store"], program="kv",
                           start=False)
    cluster.run("paxosctl", "restore", cluster.nodes[0].write_config(), 0, tmp_path / "backup")
    assert_whole(cluster, expected)
