"""how long clients stall when a member fails, and what slow disks and links cost"""
import argparse
import signal
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import partial

from . import options, slow_cases
from .build import Build, contenders
from .cluster import Cluster, Settings
from .errors import BenchError
from .report import Progress, Report, Row, Target, show
from .results import spread
from .sandbox import sandbox
from .slow_cases import Timing
from .stall import LOAD, stall_ms


def kill_acceptor(cluster: Cluster) -> None:
    cluster.kill(cluster.busiest_follower())


def kill_leader(cluster: Cluster) -> None:
    cluster.kill(cluster.leader())


def silence_leader(cluster: Cluster) -> None:
    cluster.replicas[cluster.leader()].handle.send_signal(signal.SIGSTOP)


def stall(fault: Callable[[Cluster], None], build: Build, settings: Settings) -> Timing:
    with sandbox() as box:
        cluster = Cluster(box, build.samples, 3, settings)
        cluster.start()
        return Timing(stall_ms(cluster, lambda: fault(cluster)) / 1e3)


@dataclass(frozen=True)
class Case:
    title: str
    measure: Callable[[Build, Settings], Timing]
    most_seconds: float | None


STALLS = {
    "none": Case("no fault", partial(stall, lambda cluster: None), None),
    "acceptor": Case("picked acceptor killed", partial(stall, kill_acceptor), 0.05),
    "leader": Case("leader killed", partial(stall, kill_leader), 0.05),
    "silent": Case("leader silent", partial(stall, silence_leader), 1),
}
SLOW = {
    **{f"sync-{seconds}": Case(f"leader killed, syncs of {seconds} s",
                               partial(slow_cases.fail_over, sync_seconds=seconds),
                               slow_cases.MOST_SYNCS * seconds) for seconds in (0.1, 1, 3)},
    **{f"large-{mbits}": Case(f"16 MiB among small values, {mbits:,} Mbit/s",
                              partial(slow_cases.large_value, mbits=mbits),
                              (slow_cases.REPLICAS + 2) * slow_cases.copy_seconds(mbits))
       for mbits in (1000, 100, 10)},
    **{f"far-{way}": Case(f"100 MB caught up by {way}, {slow_cases.FAR_MS} ms away",
                          partial(slow_cases.catch_up, by_snapshot=way == "snapshot"),
                          slow_cases.MOST_CATCH_UP_SECONDS) for way in ("log", "snapshot")},
}
CASES = STALLS | SLOW
GROUPS = {"stalls": list(STALLS), "slow": list(SLOW)}

# By case, build and store: a round's timing, or why it failed.
Runs = dict[tuple[str, Build, str], list[Timing | str]]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", nargs="+", choices=[*GROUPS, *CASES], default=list(GROUPS),
                        metavar="CASE", help=f"stalls, which is {' '.join(STALLS)}; or slow, which "
                        f"is {' '.join(SLOW)} (default: all)")
    options.add_stores(parser, "memory", "bdb")
    options.add_repeats(parser)
    parser.add_argument("--slow-store", choices=options.DURABLE_STORES, default="bdb",
                        help="for the slow cases (default bdb)")
    parser.add_argument("--slow-repeats", type=options.count, default=1, metavar="N",
                        help="their rounds (default %(default)s)")
    options.add_baseline(parser)


def timings(rounds: list[Timing | str]) -> list[Timing]:
    return [timing for timing in rounds if isinstance(timing, Timing)]


def table(runs: Runs, cases: dict[str, Case], unit: float) -> list[Row]:
    rows: list[Row] = []
    for (name, build, store), rounds in runs.items():
        if name in cases:
            failures = [why for why in rounds if isinstance(why, str)]
            good = timings(rounds)
            note = (f"{len(failures)} of {len(rounds)} failed: {failures[0]}" if failures
                    else max(good, key=lambda timing: timing.seconds).note)
            elections = [timing.elections for timing in good if timing.elections is not None]
            rows.append((cases[name].title, build.name, store,
                         spread([timing.seconds / unit for timing in good]) or "failed",
                         max(elections, default=None), note))
    return rows


def targets(name: str, rounds: list[Timing | str]) -> list[Target]:
    case, good = CASES[name], timings(rounds)
    if not case.most_seconds:
        return []
    worst = max(timing.seconds for timing in good) if len(good) == len(rounds) else None
    found = [Target(f"{case.title}: worst, s", worst, at_most=round(case.most_seconds, 3))]
    if elections := [timing.elections for timing in good if timing.elections is not None]:
        found.append(Target(f"{case.title}: elections", max(elections), at_most=0))
    return found


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    names = dict.fromkeys(name for word in args.only for name in GROUPS.get(word, [word]))
    turns = [(name, contender, store) for name in names
             for store in (list(args.stores) * args.repeats if name in STALLS
                           else [args.slow_store] * args.slow_repeats)
             for contender in contenders(build, args.baseline)]
    progress = Progress(len(turns))
    runs: Runs = {turn: [] for turn in turns}
    for name, contender, store in turns:
        outcome: Timing | str
        try:
            outcome = CASES[name].measure(contender, options.loopback_settings(args, store))
            text = f"{show(outcome.seconds)} s"
        except BenchError as error:
            outcome = text = show(str(error))
        runs[name, contender, store].append(outcome)
        progress.step(f"{CASES[name].title}, {contender.name}, {store}: {text}")
    report.table(f"Longest stall, {LOAD.in_flight} in flight, {args.repeats} round(s)",
                 ["fault", "build", "store", "ms", "elections", "note"], table(runs, STALLS, 1e-3))
    report.table(f"Slow disks and links, {args.slow_repeats} round(s)",
                 ["case", "build", "store", "seconds", "elections", "note"], table(runs, SLOW, 1))
    report.csv("failover", ["case", "build", "store", "seconds", "elections", "note"],
               [(name, contender.name, store, *astuple(timing))
                for (name, contender, store), rounds in runs.items() for timing in timings(rounds)])
    ours = {name: [outcome for turn, rounds in runs.items() if turn[:2] == (name, build)
                   for outcome in rounds] for name in names}
    report.targets([target for name in names for target in targets(name, ours[name])])
    return all(len(timings(rounds)) == len(rounds) for rounds in ours.values())
