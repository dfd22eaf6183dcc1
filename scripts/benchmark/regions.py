"""replicas in distant regions: the planned rule against majorities, and where the leader goes"""
import argparse
import contextlib
import itertools
import signal
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from . import options
from .build import ROOT, Build
from .cluster import METRICS, Cluster, Load
from .crowd import Crowd
from .errors import BenchError
from .planner import Plan, Planner
from .plots import figure, plain
from .report import Report, Row, Target, show
from .results import median, parse_latencies, parse_summary
from .sandbox import Process, kill, sandbox
from .star import Links, star

EXPERIMENTS = ("latency", "timeline", "even")
STEP, EVEN_RATE, MOST_MOVES = 0.5, 20, 2
# A share of the plan's figure, or milliseconds if that is more.
PREDICTION_SLACK, PLACEMENT_SLACK = (0.15, 2), (0.12, 3)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS,
                        help="default: all")
    parser.add_argument("--rtt", type=Path, default=ROOT / "config/five-regions.csv",
                        metavar="FILE",
                        help="as for paxosctl plan (default config/five-regions.csv)")
    parser.add_argument("--replicas", type=options.count, default=5, metavar="N",
                        help="the rows of that matrix (default %(default)s)")
    parser.add_argument("--clients", type=int, metavar="ID",
                        help="the region to plan for (default: the last)")
    parser.add_argument("--move-to", type=int, default=1, metavar="ID",
                        help="where the timeline's clients go (default %(default)s)")
    parser.add_argument("--survive", type=int, default=1, metavar="N", help="default: %(default)s")
    parser.add_argument("--prefer", choices=["auto"],
                        help="set leader-prefer, and place no leader with paxosctl transfer")
    parser.add_argument("--store", choices=options.STORES, default="memory", help="default: memory")
    parser.add_argument("--seconds", type=options.seconds, default=5,
                        help="measured per point and phase (default %(default)s)")
    parser.add_argument("--settle", type=options.seconds, metavar="SECONDS",
                        help="before that (default 5, and 30 with --prefer)")
    parser.add_argument("--even-seconds", type=options.seconds, metavar="SECONDS",
                        help="of even load (default 30, and 600 with --prefer)")


@contextlib.contextmanager
def running(args: argparse.Namespace, build: Build, planner: Planner,
            plan: Plan) -> Iterator[Cluster]:
    """A region is one host, which its replica and its clients share."""
    settings = dict(line.split(" ", 1) for line in plan.config)
    settings.pop("leader-prefer", None)
    if args.prefer:
        del settings["quorum-picker"]
        settings["leader-prefer"] = args.prefer
    links = Links(10**9, 0, planner.round_trips_ms)
    with star(build.tool("star"), args.replicas, links=links) as network, sandbox() as box:
        cluster = Cluster(box, build.samples, args.replicas,
                          {**settings, **METRICS, **options.loopback_settings(args, args.store)},
                          [*network.hosts, network.hosts[args.clients]])
        cluster.start()
        if not args.prefer:
            cluster.paxosctl("transfer", plan.leader).finish(30)
        yield cluster
        cluster.check_alive()


def judge(args: argparse.Namespace, what: str, ms: float | None, planned: float) -> Target:
    share, least = PLACEMENT_SLACK if args.prefer else PREDICTION_SLACK
    slack = max(share * planned, least)
    return Target(f"{what}, ms", ms, None if args.prefer else round(max(planned - slack, 0), 1),
                  round(planned + slack, 1))


def medians(args: argparse.Namespace, cluster: Cluster) -> list[float | None]:
    """From each region. A leader that follows its clients gets them one region at a time."""
    load = Load(1, warmup=args.settle, seconds=args.seconds)
    clients = (cluster.start_client(load, host=id) for id in cluster.ids)
    return [parse_summary(client.finish(load.warmup + load.seconds + 30)).p50_ms
            for client in (clients if args.prefer else list(clients))]


def latency(args: argparse.Namespace, build: Build, planner: Planner,
            report: Report) -> list[Target]:
    plans = {plan.rule: plan for plan in (planner.majorities, planner.best)}
    rows: list[Row] = []
    targets = []
    regions = range(args.replicas)
    title = ("Median latency, with the leader following the clients" if args.prefer
             else f"Median latency, with the leader placed for {planner.names[args.clients]}")
    with figure(report.directory / "regions-latency.png", plain(title)) as (panel,):
        for number, plan in enumerate(plans.values()):
            with running(args, build, planner, plan) as cluster:
                measured = medians(args, cluster)
            planned = [(planner.leaders(plan, id)[0] if args.prefer else plan).commit_ms_from[id]
                       for id in regions]
            for name, ms, expected in zip(planner.names, measured, planned):
                rows.append((plan.rule, name, ms, expected))
                targets.append(judge(args, f"{plan.rule}, from {name}", ms, expected))
            places = [id + 0.4 * number - 0.2 * (len(plans) - 1) for id in regions]
            panel.bar(places, measured, 0.38, label=plan.rule)
            panel.plot(places, planned, "k_", markersize=14, label="as planned")
        panel.set(xticks=regions, xticklabels=[*map(plain, planner.names)], ylabel="ms")
    header = ["rule", "client in", "median ms", "planned ms"]
    report.table(title, header, rows)
    report.csv("regions-latency", header, rows)
    return targets


@dataclass
class Phase:
    title: str
    start: float
    latencies: list[float | None]  # the mean of each step
    stall_ms: float | None
    leader: int
    best_ms: float | None


class Timeline:
    def __init__(self, args: argparse.Namespace, planner: Planner, cluster: Cluster) -> None:
        self.args, self.planner, self.cluster = args, planner, cluster
        self.phases: list[Phase] = []

    def _begin(self, region: int) -> Process:
        self.deadline = time.monotonic() + self.args.settle + self.args.seconds
        return self.cluster.start_client(Load(1), STEP, host=region)

    def _end(self, title: str, client: Process, region: int, best: Plan | None) -> None:
        """Without leader-prefer, an operator moves the leader halfway through the settling."""
        if best and not self.args.prefer:
            time.sleep(self.args.settle / 2)
            self.cluster.paxosctl("transfer", best.leader).finish(30)
        time.sleep(max(self.deadline - time.monotonic(), 0))
        client.handle.send_signal(signal.SIGINT)
        output = client.finish(10)
        start = STEP * sum(len(phase.latencies) for phase in self.phases)
        self.phases.append(Phase(title, start, parse_latencies(output),
                                 parse_summary(output).stall_ms, self.cluster.status()["leader"],
                                 best.commit_ms_from[region] if best else None))
        print(f"{title}: {show(self.settled_ms(self.phases[-1]))} ms", flush=True)

    def settled_ms(self, phase: Phase) -> float | None:
        return median(phase.latencies[-max(int(self.args.seconds / STEP), 1):])

    def play(self) -> None:
        home, away, names = self.args.clients, self.args.move_to, self.planner.names
        leaders = self.planner.leaders(self.planner.best, home)
        self._end(f"clients in {names[home]}", self._begin(home), home, leaders[0])

        leader = self.cluster.leader()
        failed = [id for id in self.cluster.ids
                  if self.planner.zones[id] == self.planner.zones[leader]]
        successor = next(plan.successor for plan in leaders if plan.leader == leader)
        client = self._begin(home)
        time.sleep(2 * STEP)
        stopped = [self.cluster.replicas.pop(id).handle for id in failed]
        for process in stopped:
            process.send_signal(signal.SIGSTOP)
        self._end(f"{names[leader]} fails", client, home, successor if len(failed) == 1 else None)

        client = self._begin(home)
        for id, process in zip(failed, stopped):
            kill(process)
            self.cluster.spawn(id)
        self._end("it restarts", client, home, leaders[0])
        self._end(f"clients move to {names[away]}", self._begin(away), away,
                  self.planner.leaders(self.planner.best, away)[0])


def timeline(args: argparse.Namespace, build: Build, planner: Planner,
             report: Report) -> list[Target]:
    with running(args, build, planner, planner.best) as cluster:
        story = Timeline(args, planner, cluster)
        story.play()
    title = f"{planner.best.rule}, with " + (f"leader-prefer {args.prefer}" if args.prefer
                                             else "the leader moved by paxosctl transfer")
    report.table(title, ["phase", "leader at its end", "settled ms", "best possible ms",
                         "longest stall, ms"],
                 [(phase.title, phase.leader, story.settled_ms(phase), phase.best_ms,
                   phase.stall_ms) for phase in story.phases])
    points = [(phase.start + STEP * (step + 1), ms, phase.title)
              for phase in story.phases for step, ms in enumerate(phase.latencies)]
    report.csv("regions-timeline", ["seconds", "mean ms", "phase"], points)
    with figure(report.directory / "regions-timeline.png", title) as (panel,):
        panel.plot([at for at, _, _ in points], [ms for _, ms, _ in points], ".-", label="measured")
        for phase in story.phases:
            panel.axvline(phase.start, color="C7", linewidth=0.5)
            panel.annotate(plain(f" {phase.title}"), (phase.start, 1), va="top", fontsize=9,
                           xycoords=("data", "axes fraction"))
            panel.plot([phase.start, phase.start + STEP * len(phase.latencies)],
                       [phase.best_ms] * 2, "k:", label="best possible")
        # The value that waits for an election runs off the top, and leaves the rest legible.
        panel.set(xlabel="seconds", ylabel="latency, ms",
                  ylim=(0, 2 * max(max(row) for row in planner.round_trips_ms) + 1))
    return [judge(args, phase.title, story.settled_ms(phase), phase.best_ms)
            for phase in story.phases if phase.best_ms is not None]


def even(args: argparse.Namespace, build: Build, planner: Planner, report: Report) -> list[Target]:
    with running(args, build, planner, planner.best) as cluster:
        leaders, elections = [cluster.leader()], cluster.elections()
        crowds = [Crowd(build, cluster, 1, rate=EVEN_RATE, host=id) for id in cluster.ids]
        deadline = time.monotonic() + args.even_seconds
        while time.monotonic() < deadline:
            time.sleep(STEP)
            leaders.append(cluster.status()["leader"])
        elections = cluster.elections() - elections
        results = [crowd.stop() for crowd in crowds]
    route = [planner.names[id] for id, _ in itertools.groupby(
        leader for leader in leaders if leader is not None)]
    report.table(f"{EVEN_RATE} values/s from each region for {args.even_seconds:g} s",
                 ["client in", "p50 ms", "slowest ms"],
                 [(name, result.p50_ms, result.max_ms)
                  for name, result in zip(planner.names, results)])
    report.table("Under that load", ["leaders, in turn", "elections"],
                 [(", ".join(route), elections)])
    # A move there and back between two looks shows only in the elections.
    return [Target("even load: leader moves", max(len(route) - 1, elections), at_most=MOST_MOVES)]


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    args.clients = args.replicas - 1 if args.clients is None else args.clients
    args.settle = args.settle or (30 if args.prefer else 5)
    args.even_seconds = args.even_seconds or (600 if args.prefer else 30)
    if not (0 <= args.clients < args.replicas and 0 <= args.move_to < args.replicas):
        raise BenchError(f"--clients and --move-to take an id from 0 to {args.replicas - 1}")
    planner = Planner(build, args.rtt, args.replicas, args.clients, args.survive)
    report.table("Round trips in ms", ["from", *planner.names],
                 [(name, *row) for name, row in zip(planner.names, planner.round_trips_ms)])
    experiments = {"latency": latency, "timeline": timeline, "even": even}
    report.targets([target for name in args.only
                    for target in experiments[name](args, build, planner, report)])
    return True
