"""election and restart times as the log grows, and an idle replica's CPU"""
import argparse
import time

from . import linux, options
from .build import Build
from .cluster import Cluster, Load
from .report import Progress, Report, Row, Target, show
from .results import spread
from .sandbox import kill, sandbox, wait_until
from .stall import stall_ms

IDLE_SECONDS = 3


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--values", type=options.count, nargs="+", default=[10**6, 10**7],
                        metavar="N", help="lengths of the log (default 1000000 10000000)")
    parser.add_argument("--store", choices=options.DURABLE_STORES, default="bdb",
                        help="default: bdb")
    options.add_repeats(parser)


def fill(cluster: Cluster, values: int) -> int:
    """Returns the log's real length, which is somewhat more."""
    client = cluster.start_client(Load(1000))

    def full() -> bool:
        time.sleep(0.05)
        return bool(cluster.status()["index"] >= values)

    wait_until(full, f"{values:,} values", 30 + values / 10_000)
    kill(client.handle)
    return int(cluster.status()["index"])


def restart_ms(cluster: Cluster, id: int) -> float:
    started = time.monotonic()
    cluster.spawn(id)
    wait_until(lambda: cluster.listens(id), "the replica to listen", 120)
    wait_until(lambda: any(node["id"] == id and node["voting"]
                           for node in cluster.status()["nodes"]), "the replica to vote", 120)
    return (time.monotonic() - started) * 1e3


def idle_percent(cluster: Cluster) -> float:
    """Of a core, for the busiest replica."""
    time.sleep(1)  # for catching up and trimming to end
    before = {replica.pid: linux.cpu_seconds(replica.pid) for replica in cluster.replicas.values()}
    time.sleep(IDLE_SECONDS)
    return max(linux.cpu_seconds(pid) - then for pid, then in before.items()) / IDLE_SECONDS * 100


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    progress = Progress(len(args.values) * args.repeats)
    rows: list[Row] = []
    settings = options.loopback_settings(args, args.store, retain="all")
    with sandbox() as box:
        cluster = Cluster(box, build.samples, 3, settings)
        cluster.start()
        for values in sorted(args.values):
            length = fill(cluster, values)
            elections, restarts = [], []
            for _ in range(args.repeats):
                cluster.wait_ready()
                leader = cluster.leader()
                elections.append(stall_ms(cluster, lambda: cluster.kill(leader)))
                restarts.append(restart_ms(cluster, leader))
                progress.step(f"{length:,} values: election {show(elections[-1])} ms, "
                              f"restart {show(restarts[-1])} ms")
            rows.append((length, linux.disk_mib(cluster.store(0)), spread(elections),
                         spread(restarts)))
        idle = idle_percent(cluster)
    report.table(f"After kill -9 of the leader: {args.store}, log-retain {settings['log-retain']}",
                 ["values chosen", "store, MiB", "election, ms", "restart to vote, ms"], rows)
    report.targets([Target("busiest idle replica, % of a core", idle, at_most=1)])
    return True
