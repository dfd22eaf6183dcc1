"""three replicas on loopback, beside the limit, libraft and any peers"""
import argparse
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from . import options
from .build import BASELINE, Build, contenders
from .cluster import Cluster, Load, PeerCluster, accepts
from .errors import BenchError
from .peers import Peer, add_peer_option, is_flexible, quorum_settings
from .plots import figure
from .report import Progress, Report, Row, Target, show
from .results import Result, median, parse_summary, ratio, spread
from .sandbox import sandbox
from .usage import Usage

REFERENCES = ("limit", "libraft")
PEER_STORES = ("memory", "lmdb")
LARGE_WINDOW_MIB, LARGE_WINDOW_FACTOR = 16, 3


@dataclass(frozen=True)
class System:
    name: str
    store: str  # "synced" for a reference's own files
    peer: Peer | None = None

    @property
    def synced(self) -> bool:
        return self.store != "memory"

    def __str__(self) -> str:
        return f"{self.name}, {self.store}"


# One entry a round: None where the run failed.
Runs = dict[tuple[Load, System], list[Result | None]]

# Store, in flight, reference, and the least ratio, for 64-byte values.
TARGETS = [("memory", 1, "limit", 0.5), ("memory", 10, "limit", 0.5),
           ("memory", 1000, "limit", 0.15), ("bdb", 1, "libraft", 1), ("bdb", 10, "limit", 0.5),
           ("bdb", 1000, "limit", 0.2), ("wal", 1, "limit", 0.85), ("wal", 1, "libraft", 1),
           ("wal", 10, "limit", 0.75), ("wal", 100, "limit", 0.6), ("wal", 1000, "limit", 0.5)]
LARGE_SIZES = (1024, 65536)
MOST_P99_RATIO = 4


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--in-flight", type=options.count, nargs="+", default=[1, 10, 100, 1000],
                        metavar="N", help="default: 1 10 100 1000")
    parser.add_argument("--sizes", type=options.count, nargs="+", default=[64, 1024, 65536],
                        metavar="BYTES", help="default: 64 1024 65536")
    options.add_stores(parser, *options.STORES)
    parser.add_argument("--references", nargs="*", choices=REFERENCES, default=REFERENCES,
                        help="default: both")
    parser.add_argument("--seconds", type=options.seconds, default=1,
                        help="measured per run (default %(default)s)")
    # Long enough for the fastest runs to fill the retained log, and so stop taking new memory.
    parser.add_argument("--warmup", type=options.seconds, default=1.5,
                        help="before that (default %(default)s)")
    options.add_repeats(parser)
    options.add_baseline(parser)
    add_peer_option(parser)
    parser.add_argument("--peer-stores", nargs="+", choices=PEER_STORES,
                        help="default: those of --stores that LibPaxos3 has")


def has_store(build: Build, store: str) -> bool:
    return accepts(build.samples, {"storage-backend": store})


def systems(args: argparse.Namespace, build: Build, report: Report) -> list[System]:
    found = [System("fpaxos", store) for store in dict.fromkeys(args.stores)
             if args.stores != options.STORES or has_store(build, store)]
    kinds = {system.synced for system in found}
    if args.baseline:
        baseline = contenders(build, args.baseline)[1]
        found += [System(BASELINE, store) for store in dict.fromkeys(args.stores)
                  if has_store(baseline, store)]
    if "limit" in args.references:
        found += [System("limit", "synced" if synced else "memory") for synced in sorted(kinds)]
    if "libraft" in args.references and True in kinds:
        if build.tool("libraft").exists():
            found.append(System("libraft", "synced"))
        else:
            report.say("libraft is left out: the build did not find it.")
    found += [System(peer.name, store, peer) for peer in args.peer
              for store in dict.fromkeys(args.peer_stores or args.stores) if store in PEER_STORES]
    return sorted(found, key=lambda system: system.synced)


def load_of(args: argparse.Namespace, in_flight: int, size: int) -> Load:
    """A large window needs longer to go round a few times."""
    factor = LARGE_WINDOW_FACTOR if in_flight * size > LARGE_WINDOW_MIB * 2**20 else 1
    return Load(in_flight, size, args.warmup * factor, args.seconds * factor)


def measure(args: argparse.Namespace, build: Build, system: System, load: Load) -> Result:
    with sandbox() as box:
        if system.name in REFERENCES:
            process = box.spawn(system.name, [
                build.tool(system.name), load.in_flight, load.size, load.warmup, load.seconds,
                *([box.directory] if system.synced else [])])
            usage = Usage(process)
            usage.watch(load.warmup + load.seconds + 30)
            return usage.add_to(parse_summary(process.finish(1)), load.seconds)
        if system.peer:
            settings = dict(quorum_settings(3, 2) if is_flexible(system.peer) else {})
            settings |= {"storage-backend": system.store, "lmdb-sync": "yes", "lmdb-mapsize": "1gb"}
            cluster: Cluster = PeerCluster(box, system.peer.directory, 3, settings)
        else:
            programs = args.baseline / "sample" if system.name == BASELINE else build.samples
            cluster = Cluster(box, programs, 3, options.loopback_settings(args, system.store))
        cluster.start()
        return cluster.measure(load)


def figures(runs: Runs, load: Load, system: System, name: str = "rate") -> list[float | None]:
    return [getattr(result, name, None) for result in runs.get((load, system), [])]


def write_tables(report: Report, runs: Runs, loads: list[Load], everyone: list[System]) -> None:
    size = f"{loads[0].size:,}-byte values"
    columns = [f"{load.in_flight} in flight" for load in loads]
    report.table(f"{size}: values/s", ["system", *columns], [
        [str(system), *(spread(figures(runs, load, system)) or "failed" for load in loads)]
        for system in everyone])
    report.table(f"{size}: ratios of values/s", ["ratio", *columns], [
        [f"{ours} / {other}",
         *(ratio(figures(runs, load, ours), figures(runs, load, other)) for load in loads)]
        for ours in everyone if ours.name == "fpaxos"
        for other in everyone if other.name != "fpaxos" and other.synced == ours.synced
        and (other.name != BASELINE or other.store == ours.store)])
    for title, names in (("mean / p50 / p99 latency in ms", ("mean_ms", "p50_ms", "p99_ms")),
                         ("cores in all / peak MiB of a server", ("cores", "peak_mib"))):
        rows: list[Row] = []
        for system in everyone:
            pairs = [[show(median(figures(runs, load, system, name))) for name in names]
                     for load in loads]
            if any(map(any, pairs)):
                rows.append([str(system), *(" / ".join(filter(None, pair)) for pair in pairs)])
        report.table(f"{size}: {title}", ["system", *columns], rows)


def plot(path: Path, runs: Runs, loads: list[Load], everyone: list[System]) -> None:
    def label(system: System) -> str:
        return str(system) if system.name in ("fpaxos", BASELINE) else system.name

    labels = list(dict.fromkeys(map(label, everyone)))
    kinds = sorted({system.synced for system in everyone})
    title = f"Three replicas on loopback, {loads[0].size:,}-byte values"
    with figure(path, title, columns=len(kinds)) as panels:
        for system in everyone:
            panel = panels[kinds.index(system.synced)]
            points = [(load.in_flight, rate) for load in loads
                      if (rate := median(figures(runs, load, system)))]
            if points:
                panel.loglog(*zip(*points), "o-" if system.name == "fpaxos" else ".--",
                             color=f"C{labels.index(label(system))}", label=label(system))
            panel.set(title="synced" if system.synced else "memory", xlabel="in flight",
                      ylabel="values/s")


def targets(args: argparse.Namespace, runs: Runs) -> list[Target]:
    found = []
    for size, store, in_flight, reference, least in (
            [(64, *target) for target in TARGETS]
            + [(size, "wal", 100, "limit", 0.5) for size in LARGE_SIZES]):
        load, ours = load_of(args, in_flight, size), System("fpaxos", store)
        other = System(reference, "synced" if ours.synced else "memory")
        if (load, ours) in runs and (load, other) in runs:
            share = ratio(figures(runs, load, ours), figures(runs, load, other))
            what = f"{ours} / {other}, {size} B, {in_flight} in flight"
            found.append(Target(what, share.median if share else None, at_least=least))
            if (store, reference) == ("wal", "limit"):
                p99 = ratio(*(figures(runs, load, system, "p99_ms") for system in (ours, other)))
                found.append(Target(f"{what}: p99", p99.median if p99 else None,
                                    at_most=MOST_P99_RATIO))
    return found


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    report.say(f"Runs of {args.seconds:g} s after {args.warmup:g} s, in {args.repeats} round(s); "
               f"{LARGE_WINDOW_FACTOR} times as long with over {LARGE_WINDOW_MIB} MiB in flight. "
               "Figures are medians, with the lowest and highest in brackets.")
    everyone = systems(args, build, report)
    windows, sizes = sorted(set(args.in_flight)), sorted(set(args.sizes))
    progress = Progress(len(sizes) * len(windows) * args.repeats * len(everyone))
    runs: Runs = {}
    for size in sizes:
        loads = [load_of(args, window, size) for window in windows]
        for load in loads * args.repeats:
            for system in everyone:
                try:
                    result = measure(args, build, system, load)
                    text = f"{show(result.rate)}/s"
                except BenchError as error:
                    result, text = None, show(str(error))
                runs.setdefault((load, system), []).append(result)
                progress.step(f"{system}, {size} B, {load.in_flight} in flight: {text}")
        write_tables(report, runs, loads, everyone)
        plot(report.directory / f"local-{size}.png", runs, loads, everyone)
        report.csv("local", ["system", "store", "size", "in_flight",
                             *(field.name for field in fields(Result))],
                   [(system.name, system.store, load.size, load.in_flight, *astuple(result))
                    for (load, system), results in runs.items() for result in results if result])
    report.table("Runs that failed", ["system", "size", "in flight", "runs"],
                 [(str(system), load.size, load.in_flight, results.count(None))
                  for (load, system), results in runs.items() if None in results])
    report.targets(targets(args, runs))
    return all(None not in results for (_, system), results in runs.items()
               if system.name == "fpaxos")
