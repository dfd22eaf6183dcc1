"""how long clients stall when an acceptor or the leader fails"""
import argparse
import signal
from collections.abc import Callable

from . import options
from .build import Build
from .cluster import Cluster
from .report import Progress, Report, Row, Target, show
from .results import spread
from .sandbox import sandbox
from .stall import LOAD, stall_ms


def kill_acceptor(cluster: Cluster) -> None:
    cluster.kill(cluster.busiest_follower())


def kill_leader(cluster: Cluster) -> None:
    cluster.kill(cluster.leader())


def silence_leader(cluster: Cluster) -> None:
    cluster.replicas[cluster.leader()].handle.send_signal(signal.SIGSTOP)


# Each with the longest stall in ms that is the target.
FAULTS: dict[str, tuple[Callable[[Cluster], None], int | None]] = {
    "no fault": (lambda cluster: None, None),
    "picked acceptor killed": (kill_acceptor, 50),
    "leader killed": (kill_leader, 300),
    "leader silent": (silence_leader, 1500),
}


def add_options(parser: argparse.ArgumentParser) -> None:
    options.add_stores(parser, "memory", "bdb")
    options.add_repeats(parser)


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    progress = Progress(len(args.stores) * len(FAULTS) * args.repeats)
    rows: list[Row] = []
    targets = []
    for name, (fault, most_ms) in FAULTS.items():
        stalls: dict[str, list[float]] = {store: [] for store in args.stores}
        for store in list(args.stores) * args.repeats:
            with sandbox() as box:
                cluster = Cluster(box, build.samples, 3, options.loopback_settings(args, store))
                cluster.start()
                stalls[store].append(stall_ms(cluster, lambda: fault(cluster)))
            progress.step(f"{name}, {store}: {show(stalls[store][-1])} ms")
        rows.append([name, *(spread(stalls[store]) for store in args.stores)])
        if most_ms:
            worst = max(stall for series in stalls.values() for stall in series)
            targets.append(Target(f"{name}: worst stall, ms", worst, at_most=most_ms))
    report.table(f"Longest stall in ms, {LOAD.in_flight} in flight, {args.repeats} round(s)",
                 ["fault", *args.stores], rows)
    report.targets(targets)
    return True
