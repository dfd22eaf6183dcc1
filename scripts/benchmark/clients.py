"""many clients, idle and busy; latency at a fixed rate; and a member with a slow disk"""
import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from . import linux, options
from .build import Build, contenders
from .cluster import Cluster, Load
from .crowd import Crowd
from .disk import Disks
from .errors import BenchError
from .plots import Axes, figure
from .report import Progress, Report, Row, Target, show
from .results import Result, median, ratio, spread
from .sandbox import sandbox

REPLICAS, IN_FLIGHT, PACED_CLIENTS = 3, 10, 10
QUIET_SECONDS = 3  # a client stays alert for 2 s after its last value
PERCENTILES = {"p50_ms": "p50", "p99_ms": "p99", "p999_ms": "p99.9"}


@dataclass(frozen=True)
class Series:
    build: Build
    store: str

    def __str__(self) -> str:
        return f"{self.build.name}, {self.store}"


# By series and point, one entry a round: None where the run failed.
Runs = dict[tuple[Series, int], list[Result | None]]
Measure = Callable[[argparse.Namespace, Build, Cluster, int], Result]


def beside_idle(args: argparse.Namespace, build: Build, cluster: Cluster, idle: int) -> Result:
    """Its `cores` are those of the leader at rest."""
    cluster.start()
    pid = cluster.replicas[cluster.leader()].pid
    crowd = Crowd(build, cluster, idle) if idle else None
    time.sleep(args.quiet)
    before = linux.cpu_seconds(pid)
    time.sleep(args.seconds)
    at_rest = (linux.cpu_seconds(pid) - before) / args.seconds
    result = cluster.measure(Load(IN_FLIGHT, warmup=args.warmup, seconds=args.seconds))
    if crowd and not crowd.process.running():
        raise crowd.process.failure()
    result.cores = at_rest
    return result


def all_busy(args: argparse.Namespace, build: Build, cluster: Cluster, clients: int) -> Result:
    cluster.start()
    return Crowd(build, cluster, clients, in_flight=args.in_flight, warmup=args.warmup,
                 seconds=args.seconds).result()


def paced(args: argparse.Namespace, build: Build, cluster: Cluster, rate: int) -> Result:
    cluster.start()
    return Crowd(build, cluster, PACED_CLIENTS, rate=rate, warmup=args.warmup,
                 seconds=args.seconds).result()


def with_slow_member(leads: bool) -> Measure:
    def measure(args: argparse.Namespace, build: Build, cluster: Cluster, ms: int) -> Result:
        # The preloaded library takes time even at 0 ms, which would flatter the ratios.
        disks = Disks(build, cluster, [0 if leads else 1]) if ms else None
        cluster.start()
        cluster.paxosctl("transfer", 0).finish(30)
        if disks:
            disks.slow_down(ms / 1e3)
        result = cluster.measure(Load(IN_FLIGHT, warmup=args.warmup, seconds=args.seconds))
        if disks:
            disks.check_slowed()
        return result
    return measure


@dataclass(frozen=True)
class Experiment:
    title: str
    axis: str
    measure: Measure
    points: Callable[[argparse.Namespace], list[int]]
    needs_disk: bool = False


EXPERIMENTS = {
    "idle": Experiment(f"One client with {IN_FLIGHT} in flight, beside idle ones", "idle clients",
                       beside_idle, lambda args: [0, *args.clients]),
    "busy": Experiment("All clients busy", "busy clients", all_busy,
                       lambda args: [*args.clients]),
    "rate": Experiment(f"A fixed rate from {PACED_CLIENTS} clients, timed from when a value is due",
                       "values/s offered", paced, lambda args: [*args.rates]),
    "slow-follower": Experiment("A follower with slow syncs", "ms longer", with_slow_member(False),
                                lambda args: [0, *args.slower], needs_disk=True),
    "slow-leader": Experiment("A leader with slow syncs", "ms longer", with_slow_member(True),
                              lambda args: [0, *args.slower], needs_disk=True),
}


def add_options(parser: argparse.ArgumentParser) -> None:
    def add_points(name: str, metavar: str, what: str, *default: int) -> None:
        parser.add_argument(name, type=options.count, nargs="+", default=list(default),
                            metavar=metavar, help=f"{what} (default {' '.join(map(str, default))})")

    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS),
                        help="default: all")
    add_points("--clients", "N", "for idle and busy", 1, 10, 100, 1000, 4000)
    add_points("--rates", "N", "values/s, for rate", 1000, 10_000, 30_000, 100_000, 300_000)
    add_points("--slower", "MS", "added to each sync of the slow member", 2, 10, 100)
    parser.add_argument("--in-flight", type=options.count, default=1, metavar="N",
                        help="at each client, for busy (default %(default)s)")
    options.add_stores(parser, "memory", "bdb")
    parser.add_argument("--seconds", type=options.seconds, default=2,
                        help="measured per run (default %(default)s)")
    parser.add_argument("--warmup", type=options.seconds, default=1,
                        help="before that (default %(default)s)")
    parser.add_argument("--quiet", type=options.seconds, default=QUIET_SECONDS, metavar="SECONDS",
                        help="before idle clients count as at rest (default %(default)s)")
    options.add_repeats(parser)
    options.add_baseline(parser)


def figures(runs: Runs, series: Series, point: int, name: str = "rate") -> list[float | None]:
    return [getattr(result, name, None) for result in runs.get((series, point), [])]


def rest_percent(runs: Runs, series: Series, point: int) -> list[float | None]:
    return [cores and 100 * cores for cores in figures(runs, series, point, "cores")]


def reference_point(name: str) -> int:
    return 10 if name == "busy" else 0


def write_table(report: Report, name: str, runs: Runs) -> None:
    experiment, reference = EXPERIMENTS[name], reference_point(name)
    header = ["series", experiment.axis, "values/s", f"against {reference}",
              *(f"{label}, ms" for label in PERCENTILES.values()), "leader at rest, % of a core"]
    rows: list[Row] = [
        (str(series), point, spread(figures(runs, series, point)) or "failed",
         ratio(figures(runs, series, point), figures(runs, series, reference)),
         *(median(figures(runs, series, point, field)) for field in PERCENTILES),
         median(rest_percent(runs, series, point)) if name == "idle" else None)
        for series, point in runs]
    report.table(experiment.title, header, rows)
    report.csv(f"clients-{name}", header,
               [[getattr(cell, "median", cell) for cell in row] for row in rows])


def draw(panel: Axes, runs: Runs, heights: Callable[[Series, int], list[float | None]]) -> None:
    for number, series in enumerate(dict.fromkeys(series for series, _ in runs)):
        points = [(point, height) for other, point in runs
                  if other == series and (height := median(heights(series, point)))]
        if points:
            panel.plot(*zip(*points), "o-", color=f"C{number}", label=str(series))


def plot_counts(report: Report, results: dict[str, Runs]) -> None:
    idle, busy = results.get("idle", {}), results.get("busy", {})
    charts = [chart for chart in (
        (idle, "idle clients", "values/s of a busy one", partial(figures, idle)),
        (idle, "idle clients", "leader at rest, % of a core", partial(rest_percent, idle)),
        (busy, "busy clients", "values/s in all", partial(figures, busy))) if chart[0]]
    with figure(report.directory / "clients.png", "Many clients, three replicas on loopback",
                columns=len(charts)) as panels:
        for panel, (runs, across, up, heights) in zip(panels, charts):
            draw(panel, runs, heights)
            panel.set_xscale("symlog", linthresh=1, linscale=0.5)
            panel.set(xlabel=across, ylabel=up)


def plot_latency(report: Report, runs: Runs) -> None:
    experiment = EXPERIMENTS["rate"]
    with figure(report.directory / "clients-rate.png", experiment.title, columns=3) as panels:
        for panel, (field, label) in zip(panels, PERCENTILES.items()):
            draw(panel, runs, partial(figures, runs, name=field))
            if panel.lines:
                panel.set(xscale="log", yscale="log")
            panel.set(xlabel=experiment.axis, ylabel=f"{label} latency, ms")


def targets(name: str, runs: Runs, build: Build) -> Iterator[Target]:
    experiment, reference = EXPERIMENTS[name], reference_point(name)
    for series, point in runs:
        judged = point > 0 if experiment.needs_disk else name != "rate" and point == 1000
        if series.build != build or not judged or (series, reference) not in runs:
            continue
        what = f"{series.store}, {name}, {point:,} {experiment.axis}"
        share = ratio(figures(runs, series, point), figures(runs, series, reference))
        yield Target(f"{what}: values/s against {reference}", share.median if share else None,
                     at_least=0.7 if experiment.needs_disk else 0.8)
        if name == "idle":
            yield Target(f"{what}: leader at rest, % of a core",
                         median(rest_percent(runs, series, point)), at_most=5)


def measure(args: argparse.Namespace, name: str, series: Series, point: int) -> Result:
    with sandbox() as box:
        cluster = Cluster(box, series.build.samples, REPLICAS,
                          options.loopback_settings(args, series.store))
        return EXPERIMENTS[name].measure(args, series.build, cluster, point)


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    needed = (REPLICAS + 1) * max(args.clients) + 100
    if linux.allow_all_descriptors() < needed and {"idle", "busy"} & set(args.only):
        raise BenchError(f"{max(args.clients):,} clients need `ulimit -Hn` of {needed:,}")
    report.say(f"Runs of {args.seconds:g} s after {args.warmup:g} s, in {args.repeats} round(s). "
               f"Busy clients have {args.in_flight} in flight each.")
    results: dict[str, Runs] = {
        name: {(Series(contender, store), point): [] for store in args.stores
               if store != "memory" or not EXPERIMENTS[name].needs_disk
               for contender in contenders(build, args.baseline)
               for point in sorted(EXPERIMENTS[name].points(args))} for name in args.only}
    progress = Progress(args.repeats * sum(map(len, results.values())))
    for name, runs in results.items():
        for series, point in list(runs) * args.repeats:
            try:
                result = measure(args, name, series, point)
                text = f"{show(result.rate)}/s, p99 {show(result.p99_ms)} ms"
            except BenchError as error:
                result, text = None, show(str(error))
            runs[series, point].append(result)
            progress.step(f"{name}, {series}, {point:,} {EXPERIMENTS[name].axis}: {text}")
        write_table(report, name, runs)
    if "idle" in results or "busy" in results:
        plot_counts(report, results)
    if "rate" in results:
        plot_latency(report, results["rate"])
    report.targets([target for name in results for target in targets(name, results[name], build)])
    return all(None not in rounds for runs in results.values()
               for (series, _), rounds in runs.items() if series.build == build)
