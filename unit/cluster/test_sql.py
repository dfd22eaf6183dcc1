"""The sql sample: every replica's file stays the same, whatever is asked and whatever fails."""
import http.client
import itertools
import json
import select
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import pytest

from harness import PATIENCE, wait_for
from harness.disk import FULL, SYNC_HANGS

MAX_ROWID = 2**63 - 1
ENDLESS = "WITH RECURSIVE c(x) AS (SELECT 1 UNION ALL SELECT x + 1 FROM c)"


def file_of(node):
    return node.disk.data / "sql.db"


def prepare(cluster, node, *options):
    node.http_port = cluster.ports.reserve()
    node.arguments = [file_of(node), "--port", node.http_port, "--timeout", PATIENCE,
                      "--time-limit", PATIENCE, *options]
    return node


@pytest.fixture
def make_sql(make_cluster):
    def make(size, settings="", options=(), **more):
        cluster = make_cluster(size, settings, program="sql", start=False, **more)
        for node in cluster.nodes:
            prepare(cluster, node, *options).start()
        cluster.wait_voting()
        return cluster
    return make


class Refusal(Exception):
    """Reads as the status and the error."""


class Client(http.client.HTTPConnection):
    def __init__(self, node):
        super().__init__(node.host.address, node.http_port)
        self.sock = node.wait_connect(node.http_port)

    def result(self):
        response = self.getresponse()
        body = response.read()
        if response.status != 200:
            raise Refusal(f"{response.status} {body.decode()}")
        return json.loads(body)

    def begin(self, path, sql, params=None):
        """`sql` is one statement, or a list of them."""
        body = [{"sql": each} for each in sql] if isinstance(sql, list) else {"sql": sql}
        self.request("POST", path, json.dumps({**body, "params": params} if params else body))
        return self

    def execute(self, sql, params=None):
        return self.begin("/execute", sql, params).result()

    def query(self, sql, params=None):
        return self.begin("/query", sql, params).result()["rows"]


def common_dump(nodes):
    """Call it while nothing is written. The dump includes the cluster's id and the index."""
    def dump(node):
        with closing(Client(node)) as client:
            client.query("SELECT 1")
        with closing(sqlite3.connect(f"file:{file_of(node)}?mode=ro", uri=True)) as db:
            assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            return list(db.iterdump())

    dumps = list(map(dump, nodes))
    assert all(each == dumps[0] for each in dumps)
    return dumps[0]


@pytest.mark.quick
def test_values_and_results(make_sql):
    a, b, c = map(Client, make_sql(3).nodes)
    a.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, v UNIQUE)")
    values = [None, -2**63, 0.1, "'); DROP TABLE t; --\0é", {"hex": "00ff"}, {"hex": ""}, ""]
    for id, value in enumerate(values, 1):
        assert b.execute("INSERT INTO t (v) VALUES (?) RETURNING v", [value]) == {
            "columns": ["v"], "rows": [[value]], "changes": 1, "last_insert_rowid": id}
        assert c.query("SELECT v FROM t WHERE id = :id", {"id": id}) == [[value]]
    assert a.query("SELECT 1e999, CAST(x'ff' AS TEXT), ?, date() > '2000', random() NOTNULL",
                   [True]) == [["Inf", {"hex": "ff"}, 1, 1, 1]]
    assert [row[1] for row in a.query("PRAGMA table_info(t)")] == ["id", "v"]
    results = a.execute(["SELECT last_insert_rowid()", "INSERT INTO t VALUES (50, 1)",
                         "SELECT last_insert_rowid()"])
    assert [(each["rows"], each["changes"]) for each in results] == [
        ([[0]], 0), ([], 1), ([[50]], 0)]
    with pytest.raises(Refusal, match="400.*UNIQUE"):
        a.execute(["DELETE FROM t WHERE id < 50", "INSERT INTO t (v) VALUES (1)"])
    assert b.query("SELECT count(*) FROM t") == [[len(values) + 1]]


@pytest.mark.quick
def test_bad_requests(make_sql):
    node = make_sql(1, store="memory").nodes[0]
    for path, body, error in [
            *((path, body, error) for path in ("/execute", "/query") for body, error in [
                (b"", "not JSON"), (b'{"sql": "\xff"}', "not JSON"), (b"{}\0", "NUL"),
                (b"\xef\xbb\xbf[1]", "must have"),
                (b'{"sql": "SELECT 1", "param": []}', "must have"),
                (b'{"sql": ""}', "one statement"), (b'{"sql": "SELECT 1\\u0000x"}', "NUL"),
                (b'{"sql": "SELECT 1; SELECT 2"}', "one statement"),
                (b'{"sql": "SELECT ?"}', "takes 1"), (b'{"sql": "SELEKT"}', "syntax"),
                (b'{"sql": "SELECT :a", "params": {"b": 1}}', "parameter 1"),
                (b'{"sql": "SELECT ?", "params": [{"hex": "0g"}]}', "parameter 1"),
                (b'{"sql": "SELECT zeroblob(2000000)"}', "too big"),
                (b'{"sql": "%s SELECT zeroblob(99999) FROM c"}' % ENDLESS.encode(), "4 MiB"),
                (b" " * (1 + (1 << 20)), "^413")]),
            ("/query", b'{"sql": "CREATE TABLE t (a)"}', "must not write"),
            ("/query", b'{"sql": "VACUUM INTO \'copy\'"}', "^400"), ("/", b"{}", "^404")]:
        with closing(Client(node)) as client, pytest.raises(Refusal, match=error):
            client.request("POST", path, body)
            client.result()
    client = Client(node)
    with pytest.raises(Refusal, match="^403"):
        client.request("POST", "/execute", '{"sql": "CREATE TABLE t (a)"}', {"Origin": "null"})
        client.result()
    assert client.query("SELECT name FROM sqlite_schema; -- one") == [["fpaxos_state"]]


@pytest.mark.quick
def test_what_could_differ_is_refused(make_sql):
    cluster = make_sql(3)
    client = Client(cluster.nodes[0])
    client.execute([
        "CREATE TABLE t (a)", "INSERT INTO t VALUES ('now')", "CREATE TABLE fired (a)",
        "CREATE TABLE lucky (a DEFAULT (random()))", "CREATE TABLE dated (a DEFAULT CURRENT_TIME)",
        "CREATE TABLE checked (a CHECK (random()))", "CREATE VIEW v AS SELECT unixepoch() a",
        "CREATE TRIGGER g AFTER INSERT ON fired BEGIN INSERT INTO t VALUES (randomblob(1)); END",
        "CREATE TABLE counted (id INTEGER PRIMARY KEY AUTOINCREMENT, a UNIQUE)",
        "INSERT INTO counted (a) VALUES (1)",
        f"INSERT OR IGNORE INTO counted VALUES ({MAX_ROWID}, 1)",
        "CREATE TABLE child (a REFERENCES counted DEFERRABLE INITIALLY DEFERRED)"])
    before = common_dump(cluster.nodes)
    for error, statements in {
        "could differ": [
            *(f"INSERT INTO t SELECT {what}" for what in [
                "random()", "changes()", "total_changes()", "sqlite_version()", "sin(1)", "date()",
                "CURRENT_TIMESTAMP", "julianday(a) FROM t", "a FROM v", "fts3_tokenizer('simple')",
                "file FROM pragma_database_list", "* FROM pragma_data_version",
                "name FROM pragma_table_info('v')"]),
            *(f"INSERT INTO {table} DEFAULT VALUES"
              for table in ("lucky", "dated", "checked", "fired")),
            f"INSERT INTO t (rowid) VALUES ({MAX_ROWID}), (NULL)",
            f"UPDATE t SET rowid = {MAX_ROWID}", "ATTACH ':memory:' AS m", "ANALYZE",
            "PRAGMA foreign_keys = OFF", "CREATE TEMP TABLE x (a)", "CREATE TABLE TEMP.x (a)",
            "CREATE TEMP VIEW x AS SELECT 1",
            "CREATE TEMP TRIGGER x INSERT ON t BEGIN SELECT 1; END",
            "CREATE TRIGGER temp.x INSERT ON t BEGIN SELECT 1; END", "EXPLAIN SELECT 1",
            "CREATE TABLE x AS SELECT a, a, a, a, a, a, a FROM t"],
        "transaction": ["BEGIN", "COMMIT", "ROLLBACK", "SAVEPOINT s", "RELEASE request", "VACUUM"],
        "must not name": ["INSERT INTO t SELECT applied FROM FPAXOS_state",
                          "CREATE TABLE x (a REFERENCES fpaxos_state (applied))",
                          "UPDATE sqlite_sequence SET seq = 0"],
        "no such|could differ": ["SELECT * FROM dbstat", "SELECT * FROM sqlite_stmt",
                                 "CREATE VIRTUAL TABLE x USING fts5(a)"],
        "prohibited": ["CREATE INDEX x ON lucky (random())", "CREATE TABLE x (a, b AS (random()))"],
        "may not be modified": ["DELETE FROM sqlite_schema"],
        "no rowid left": ["INSERT INTO counted (a) VALUES (2)"],
        "FOREIGN KEY": ["INSERT INTO child VALUES (7)"],
    }.items():
        for sql in statements:
            with pytest.raises(Refusal, match=f"^400.*({error})"):
                client.execute(["INSERT INTO t VALUES ('undone')", sql])
                pytest.fail(f"accepted: {sql}")
    assert set(common_dump(cluster.nodes)) - set(before) == {
        line for line in common_dump(cluster.nodes) if 'INTO "fpaxos_state"' in line}
    assert client.execute([
        "ALTER TABLE t ADD b CHECK (b > 0)", "ALTER TABLE t RENAME a TO c", "DROP TABLE counted",
        "INSERT INTO lucky SELECT value FROM json_each('[1, 2]')", "CREATE INDEX i ON t (b)",
        "SELECT datetime(0, 'unixepoch', 'localtime')"])[-1]["rows"] == [["1970-01-01 00:00:00"]]
    common_dump(cluster.nodes)


def test_runaway_is_stopped_and_long_work_is_done_once(make_sql):
    cluster = make_sql(3)
    patient, hasty, _ = cluster.nodes
    hasty.stop()
    prepare(cluster, hasty, "--time-limit", 0.1).start()
    client = Client(hasty)
    client.execute("CREATE TABLE t (a)")
    with pytest.raises(Refusal, match="too long"):
        client.execute(f"{ENDLESS} INSERT INTO t SELECT x FROM c")
    with pytest.raises(Refusal, match="too long"):
        client.query(f"{ENDLESS} SELECT count(*) FROM c")
    # Around the first budget, the submitter and the others must still decide alike.
    counts = [*range(3000, 7000, 500), 20000]
    for count in counts:
        assert Client(patient).execute(
            f"{ENDLESS} INSERT INTO t SELECT x FROM c LIMIT {count}")["changes"] == count
    assert 2 < cluster.status()["index"] - len(counts) < 2 + len(counts)
    assert client.query("SELECT count(*) FROM t") == [[sum(counts)]]
    common_dump(cluster.nodes)


@pytest.mark.quick
def test_a_burst_waits_for_its_commit_and_survives_a_rollback(make_sql):
    cluster = make_sql(1, disk_faults=True)
    node = cluster.nodes[0]
    Client(node).execute("CREATE TABLE t (a UNIQUE)")
    node.disk.inject(SYNC_HANGS, "*sql.db*")
    first = Client(node).begin("/execute", "INSERT INTO t VALUES (0)")
    node.disk.wait_struck(SYNC_HANGS)
    rest = {a: Client(node).begin("/execute", "INSERT OR ROLLBACK INTO t VALUES (?)", [a % 5 and a])
            for a in range(1, 20)}
    cluster.wait_status(lambda status: status["index"] == 21, "the node to go on voting")
    assert not select.select([first.sock], [], [], 0)[0]
    node.disk.mend()
    assert first.result()["changes"] == 1
    for a, client in rest.items():
        with pytest.raises(Refusal, match="UNIQUE") if a % 5 == 0 else suppress():
            client.result()
    assert first.query("SELECT a FROM t ORDER BY a") == [[0], *([a] for a in rest if a % 5)]


def test_query_waits_for_a_replica_that_is_behind(make_sql):
    cluster = make_sql(3, disk_faults=True)
    ahead, behind, _ = cluster.nodes
    Client(behind).execute("CREATE TABLE t (a)")
    behind.disk.inject(SYNC_HANGS, "*sql.db*")
    Client(ahead).execute("INSERT INTO t VALUES (1)")
    behind.disk.wait_struck(SYNC_HANGS)
    client = Client(behind).begin("/query", "SELECT a FROM t")
    assert not select.select([client.sock], [], [], 0.2)[0]
    behind.disk.mend()
    assert client.result()["rows"] == [[1]]


def test_full_disk_stops_the_replica_and_loses_nothing(make_sql):
    cluster = make_sql(3, disk_faults=True)
    sound, full, _ = cluster.nodes
    client = Client(sound)
    client.execute("CREATE TABLE t (a)")
    common_dump(cluster.nodes)
    full.disk.inject(FULL, "*sql.db*")
    client.execute(["INSERT INTO t VALUES (zeroblob(900000))"] * 5)  # more than SQLite's cache
    assert full.process.wait() == 1 and "disk is full" in full.process.log()
    full.disk.mend()
    full.start()
    assert Client(full).query("SELECT count(*) FROM t") == [[5]]


def test_requests_without_a_quorum_say_if_they_may_happen(make_cluster):
    cluster = make_cluster(3, program="sql", start=False)
    node = prepare(cluster, cluster.nodes[0], "--timeout", 0.1)
    node.start()
    with pytest.raises(Refusal, match="503.*no effect"):
        Client(node).query("SELECT 1")
    with pytest.raises(Refusal, match="504.*may or may not"):
        Client(node).execute("CREATE TABLE t (a)")


def test_file_is_tied_to_its_cluster_and_its_replica(make_sql, tmp_path):
    cluster = make_sql(1, store="memory")
    node = cluster.nodes[0]
    Client(node).execute("CREATE TABLE t (a)")
    with closing(sqlite3.connect(tmp_path / "other.db")) as db:
        db.execute("CREATE TABLE mine (a)")
    for path, error in [(file_of(node), "another replica has it"), (cluster.config, "not a"),
                        (tmp_path / "other.db", "not a replica's"), (tmp_path, "directory")]:
        assert error in cluster.run("sql", 0, cluster.config, path, expect=1).stderr
    node.stop()
    assert node.start().wait() == 1 and "cluster" in node.process.log().splitlines()[-1]


@contextmanager
def load(cluster):
    """Yields a function that waits for progress, and the keys that were acknowledged."""
    stop, acknowledged, keys = threading.Event(), [], itertools.count()

    def write(turn):
        while not stop.wait(0.01):
            turn += 1
            with suppress(OSError, http.client.HTTPException, Refusal), \
                    closing(Client(cluster.nodes[turn % len(cluster.nodes)])) as client:
                for key in itertools.islice(keys, 20):
                    client.execute([f"INSERT INTO t SELECT {key}, n, zeroblob(500) FROM total",
                                    "UPDATE total SET n = n + 1"])
                    acknowledged.append(key)
                    stop.wait(0.005)

    def progress():
        goal = len(acknowledged) + 60
        wait_for(lambda: len(acknowledged) >= goal, "writes")

    with ThreadPoolExecutor(6) as pool:
        running = pool.map(write, range(6))
        try:
            yield progress, acknowledged
        finally:
            stop.set()
        list(running)


@pytest.mark.quick
def test_same_dumps_after_kills_a_wipe_and_a_reconfiguration(make_sql):
    settings = "snapshot-every 8kb"
    cluster = make_sql(3, settings, options=("--timeout", 3))
    Client(cluster.nodes[0]).execute([
        "CREATE TABLE t (key, n, filler)", "CREATE TABLE total AS SELECT 0 n",
        # so that a snapshot has several chunks
        f"CREATE TABLE ballast AS {ENDLESS} SELECT printf('%800000d', x) FROM c LIMIT 3"])
    with load(cluster) as (progress, acknowledged):
        for victims in ([cluster.leader()], cluster.nodes):
            progress()
            cluster.kill(victims)
            cluster.start()
            cluster.wait_voting()
        progress()
        wiped = cluster.others(cluster.leader())[0]
        wiped.wipe()
        wiped.start().wait_for_log("restored a peer's snapshot")
        cluster.wait_voting()

        old, old_config = cluster.nodes[0], cluster.config
        new = prepare(cluster, cluster.new_node(0), "--timeout", 3)
        cluster.configure(settings, [new, *cluster.others(old)])
        new.settings = "join yes"
        new.start()
        cluster.run("paxosctl", "reconfigure", old_config, cluster.config)
        old.kill()
        progress()

    last = Client(new)
    keys, counts = zip(*last.execute("SELECT key, n FROM t ORDER BY rowid")["rows"])
    assert set(acknowledged) <= set(keys) and len(set(keys)) == len(keys)
    assert counts == tuple(range(len(keys)))
    common_dump(cluster.nodes)
    assert not any(life.log_lines("restored its own") for node in cluster.machines
                   for life in node.lives)
