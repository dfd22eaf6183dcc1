"""The cases of `failover` in which a disk or a link is slow. Each gives up after a bounded time."""
import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass

from .build import Build
from .cluster import FIRST_KV_PORT, METRICS, Cluster, KvCluster, Settings
from .crowd import Crowd
from .disk import Disks
from .errors import BenchError
from .report import show
from .sandbox import sandbox, wait_until
from .stall import stall_ms
from .star import Links, star

REPLICAS = 3
MOST_SYNCS = 15
LARGE_BYTES, SMALL_PER_SECOND, NEAR_US = 16 * 2**20, 100, 100
FAR, FAR_MS, MISSED_VALUES, MISSED_SIZE, MOST_CATCH_UP_SECONDS = 2, 300, 1000, 100_000, 15


@dataclass(frozen=True)
class Timing:
    seconds: float
    elections: int | None = None  # where there should be none
    note: str = ""


def fail_over(build: Build, settings: Settings, sync_seconds: float) -> Timing:
    with sandbox() as box:
        cluster = Cluster(box, build.samples, REPLICAS, settings)
        disks = Disks(build, cluster, cluster.ids)
        cluster.start()

        def fault() -> None:
            disks.slow_down(sync_seconds)
            time.sleep(2.5 * sync_seconds)  # the leader dies in the middle of a sync
            disks.check_slowed()
            cluster.kill(cluster.leader())

        seconds = stall_ms(cluster, fault, (MOST_SYNCS + 2) * sync_seconds + 3) / 1e3
        return Timing(seconds, note=f"{seconds / sync_seconds:.1f} syncs")


@contextlib.contextmanager
def on_star(build: Build, kind: type[Cluster], settings: Settings,
            links: Links) -> Iterator[Cluster]:
    with star(build.tool("star"), REPLICAS + 1, links=links) as network, sandbox() as box:
        cluster = kind(box, build.samples, REPLICAS, {**settings, **METRICS}, network.hosts)
        cluster.start()
        yield cluster


def copy_seconds(mbits: int) -> float:
    return LARGE_BYTES * 8 / (mbits * 1e6)


def large_value(build: Build, settings: Settings, mbits: int) -> Timing:
    with on_star(build, Cluster, settings, Links(mbits * 10**6, NEAR_US)) as cluster:
        value = cluster.box.directory / "value"
        value.write_bytes(b"x" * LARGE_BYTES)
        small = Crowd(build, cluster, 1, rate=SMALL_PER_SECOND)
        elections, started = cluster.elections(), time.monotonic()
        submit = cluster.paxosctl("submit", stdin=value)
        try:
            wait_until(lambda: not submit.running(), "the value to be chosen",
                       (REPLICAS + 3) * copy_seconds(mbits) + 5)
        except BenchError as error:
            raise BenchError(f"{error}; {cluster.elections() - elections} elections") from None
        seconds = time.monotonic() - started
        submit.finish(0)
        # The copy for the replica outside the Q2 may still be on its way, and unseat the leader.
        time.sleep(copy_seconds(mbits))
        slowest = small.stop().max_ms
        return Timing(seconds, cluster.elections() - elections,
                      f"{seconds / copy_seconds(mbits):.1f} copies; the slowest small value took "
                      f"{show(slowest)} ms")


def write_log(cluster: Cluster) -> int:
    """Returns the last index."""
    values = cluster.box.directory / "values"
    values.write_bytes((b"x" * MISSED_SIZE + b"\n") * MISSED_VALUES)
    cluster.paxosctl("submit", stdin=values).finish(60)
    return int(cluster.status()["index"])


def write_keys(cluster: Cluster) -> int:
    """Writes them over until each replica has a snapshot. Returns the index of the older one."""
    def snapshot_index() -> int:
        return min(cluster.metric(id, "snapshot_index") for id in cluster.replicas)

    with cluster.hosts[0].open_socket() as connection:
        connection.settimeout(30)
        connection.connect(("127.0.0.1", FIRST_KV_PORT))
        replies = connection.makefile("rb")

        def set_key(number: int) -> None:
            connection.sendall(b"*3\r\n$3\r\nSET\r\n$8\r\n%08d\r\n$%d\r\n%b\r\n"
                               % (number, MISSED_SIZE, b"x" * MISSED_SIZE))
            if (reply := replies.readline()) != b"+OK\r\n":
                raise BenchError(f"kv answered {reply!r}")

        for number in range(2 * MISSED_VALUES):
            if number >= MISSED_VALUES and number % 50 == 0 and snapshot_index():
                break
            set_key(number % MISSED_VALUES)
    wait_until(lambda: snapshot_index() > 0, "the snapshots", period=0.1)
    wait_until(lambda: cluster.paxosctl("tail", "--from", 1, "--count", 1, "--timeout", 2)
               .handle.wait() != 0, "the log to be trimmed", period=0.1)
    return snapshot_index()


def catch_up(build: Build, settings: Settings, by_snapshot: bool) -> Timing:
    """From the start of the far replica's process until it has the log, or the snapshot."""
    hosts = range(REPLICAS + 1)
    links = Links(10**9, NEAR_US, [[FAR_MS * (FAR in (one, other)) for one in hosts]
                                   for other in hosts])
    settings = {**settings, "log-retain": "all", "snapshot-every": MISSED_VALUES * MISSED_SIZE}
    with on_star(build, KvCluster if by_snapshot else Cluster, settings, links) as cluster:
        cluster.kill(FAR)
        cluster.wait_ready()
        index = (write_keys if by_snapshot else write_log)(cluster)
        started = time.monotonic()
        cluster.spawn(FAR)
        wait_until(lambda: cluster.serves_metrics(FAR), "the replica to serve metrics")
        progress = "delivered_index" if by_snapshot else "chosen_index"
        wait_until(lambda: cluster.metric(FAR, progress) >= index, "the replica to catch up",
                   4 * MOST_CATCH_UP_SECONDS, period=0.05)
        seconds = time.monotonic() - started
        if by_snapshot and not cluster.metric(FAR, "snapshots_received_total"):
            raise BenchError("the replica caught up without a snapshot")
        return Timing(seconds, note=f"{MISSED_VALUES * MISSED_SIZE / 1e6 / seconds:.1f} MB/s")
