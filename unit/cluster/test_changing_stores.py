"""The steps of docs/storage.md for moving a running cluster to another store."""


def test_members_change_stores_one_at_a_time(make_cluster):
    cluster = make_cluster(3, store="bdb")
    writer = cluster.writer()
    for node in cluster.nodes:
        node.stop()
        node.store = "wal"
        refusal = cluster.run("replica", node.id, node.write_config(), expect=1)
        assert "written with storage-backend bdb" in refusal.stderr
        node.store_directory.rename(node.directory / "old")
        node.start()
        cluster.wait_voting()
        writer.wait_progress()
    cluster.kill()
    cluster.start()
    cluster.check_logs()
    assert all(node.disk.files("wal.*") for node in cluster.nodes)
