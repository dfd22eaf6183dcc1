"""the paper's experiments on its network, and what it only predicts"""
import argparse
import os
import signal
import time
from dataclasses import replace

from . import linux, options, paper_plots
from .build import Build
from .cluster import Load, accepts
from .errors import BenchError
from .paper_points import (LIGHT, PUBLISHED, SATURATING, Outcome, Point, each_q2, flexible,
                           grid_and_majority, measure, paxos, running, seconds)
from .peers import add_peer_option
from .report import Progress, Report, Row, Target, show
from .results import Result, parse_rates, parse_summary
from .star import star

TITLES = {
    "figure1": "Figure 1: Paxos as the cluster grows",
    "figure4": "Figure 4: each Q2 beside Paxos",
    "saturation": "Saturation against Q2",
    "grid": "A 5x4 grid against majorities",
    "timeline": "An acceptor is killed, then the leader",
}
HEADER = ["series", "N", "Q2", "in flight", "requests/s", "mean ms", "p99 ms", "busiest link %",
          "note"]
# Q2, in flight, the least rate and the most latency in ms, for 8 replicas.
TARGETS = [(4, LIGHT, 285, 35), (1, LIGHT, None, 23), (4, SATURATING, 3000, None),
           (2, SATURATING, 5000, None)]
PICKERS = ("balanced", "random", "fastest")
TIMELINE_STEP, TIMELINE_PHASE = 0.25, 3


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", nargs="+", choices=[*TITLES, "targets"], default=list(TITLES),
                        help="run these experiments; targets is just the points that have one")
    parser.add_argument("--full", action="store_true",
                        help="the paper's runs: 120 s, less the first and last 10")
    parser.add_argument("--one-core", action="store_true", help="as in the paper")
    parser.add_argument("--seconds", type=options.seconds,
                        help=f"measured per point (default 2, and 4 from {SATURATING} in flight)")
    parser.add_argument("--warmup", type=options.seconds, help="before that (default 1)")
    parser.add_argument("--picker", nargs="+", choices=options.PICKERS,
                        default=PICKERS, help=f"default: {' '.join(PICKERS)}")
    parser.add_argument("--tcp", metavar="NAME", help="congestion control (default: the kernel's)")
    add_peer_option(parser)
    single = parser.add_argument_group("single points, in place of the experiments")
    single.add_argument("--replicas", type=options.count, metavar="N")
    single.add_argument("--q2", type=options.count, nargs="+", help="without it, Paxos")
    single.add_argument("--in-flight", type=options.count, nargs="+", metavar="N",
                        help=f"default: {LIGHT}")


def plan(args: argparse.Namespace) -> dict[str, list[Point]]:
    if args.replicas or args.q2 or args.in_flight:
        replicas, loads = args.replicas or 8, args.in_flight or [LIGHT]
        if not args.q2:
            return {"points": [point for load in loads for point in paxos(args, replicas, load)]}
        if max(args.q2) > replicas:
            raise BenchError(f"Q2 cannot exceed the {replicas} replicas")
        return {"points": [point for load in loads for q2 in args.q2
                           for point in flexible(args, replicas, load, q2)]}
    experiments: dict[str, list[Point]] = {
        "figure1": [point for size in range(3, 15) for point in paxos(args, size, LIGHT)],
        "figure4": each_q2(args, 5, LIGHT) + each_q2(args, 8, LIGHT),
        "saturation": each_q2(args, 8, SATURATING),
        "grid": grid_and_majority(LIGHT) + grid_and_majority(SATURATING),
        "timeline": [],
        "targets": [point for q2, load, _, _ in TARGETS for point in flexible(args, 8, load, q2)],
    }
    return {name: experiments[name] for name in args.only}


def row(series: str, point: Point, outcome: Outcome) -> Row:
    result = outcome.result
    figures = (result.rate, result.mean_ms, result.p99_ms) if result else (None, None, None)
    return (series, point.replicas, point.q2_size, point.in_flight, *figures,
            outcome.busiest_link, outcome.note)


def write_experiment(report: Report, name: str, outcomes: dict[Point, Outcome]) -> None:
    rows = [row(point.series, point, outcome) for point, outcome in outcomes.items()]
    rows.sort(key=lambda cells: str(cells[0]))
    rows += [row(series, point, Outcome(result)) for series, (point, result) in PUBLISHED.items()
             if name == "figure4" or (name == "figure1" and point.q2 is None)]
    report.table(TITLES.get(name, "Points"), HEADER, rows)
    report.csv(f"paper-{name}", HEADER, rows)
    if name in TITLES:
        results = {point: outcome.result for point, outcome in outcomes.items() if outcome.result}
        paper_plots.PLOTS[name](results, TITLES[name], report.directory / f"paper-{name}.png")


def targets(outcomes: dict[Point, Outcome]) -> list[Target]:
    found = []
    for q2, in_flight, least_rate, most_ms in TARGETS:
        results: dict[Point, Result] = {
            point: outcome.result for point, outcome in outcomes.items()
            if outcome.result and point == Point(8, in_flight, q2, point.picker)}
        if results:
            best = max(results, key=lambda point: results[point].rate)
            if least_rate:
                found.append(Target(f"{best}: requests/s", results[best].rate, at_least=least_rate))
            if most_ms:
                found.append(Target(f"{best}: mean ms", results[best].mean_ms, at_most=most_ms))
    return found + balanced_targets(outcomes)


def balanced_targets(outcomes: dict[Point, Outcome]) -> list[Target]:
    rates = {point: outcome.result.rate for point, outcome in outcomes.items() if outcome.result}
    found = []
    for point, rate in rates.items():
        others = [rates.get(replace(point, picker=picker), 0) for picker in ("random", "fastest")]
        if point.picker == "balanced" and point.in_flight >= SATURATING and all(others):
            found.append(Target(f"{point}: against the better of random and fastest",
                                rate / max(others), at_least=0.9))
    return found


def timeline(args: argparse.Namespace, build: Build, report: Report) -> None:
    point = Point(8, LIGHT, 4, "random")
    with running(args, build, point) as (_, cluster):
        client = cluster.start_client(Load(LIGHT, warmup=1), TIMELINE_STEP)
        kills = {}
        for victim, find in (("acceptor", cluster.busiest_follower), ("leader", cluster.leader)):
            time.sleep(TIMELINE_PHASE)
            cluster.kill(find())
            kills[f"{victim} killed"] = len(parse_rates(client.output())) * TIMELINE_STEP
        time.sleep(TIMELINE_PHASE)
        client.handle.send_signal(signal.SIGINT)
        output = client.finish(10)
        cluster.check_alive()
    rates = parse_rates(output)
    report.say(f"### {TITLES['timeline']}\n\n{point}: the longest stall was "
               f"{show(parse_summary(output).stall_ms)} ms.")
    times = [(index + 1) * TIMELINE_STEP for index in range(len(rates))]
    events = {at: what for what, at in kills.items()}
    report.csv("paper-timeline", ["seconds", "requests/s", "then"],
               [(at, rate, events.get(at)) for at, rate in zip(times, rates)])
    paper_plots.timeline(times, rates, kills, f"{TITLES['timeline']}\n{point}",
                         report.directory / "paper-timeline.png")


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    args.seconds = args.seconds or (100 if args.full else None)
    args.warmup = args.warmup or (10 if args.full else 1)
    if args.one_core:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    if args.picker == PICKERS:
        args.picker = [name for name in PICKERS
                       if accepts(build.samples, {"quorum-picker": name})]
    experiments = plan(args)
    with star(build.tool("star"), 2, args.tcp) as network:
        round_trip, bandwidth = network.measure()
    lengths = " or ".join(dict.fromkeys(f"{seconds(args, load):g}" for load in (LIGHT, SATURATING)))
    report.say(f"Measured network: {round_trip:.2f} ms round trip, {bandwidth:.2f} Mbit/s. TCP is "
               f"{args.tcp or linux.CONGESTION_CONTROL.read_text().strip()}. Each point is "
               f"{lengths} s after {args.warmup:g} s"
               f"{', all on one core' if args.one_core else ''}.")

    outcomes: dict[Point, Outcome] = {}
    progress = Progress(len(set().union(*experiments.values())) + ("timeline" in experiments))
    for name, points in experiments.items():
        if name == "timeline":
            timeline(args, build, report)
            progress.step(TITLES[name])
            continue
        for point in points:
            if point not in outcomes:
                outcomes[point] = outcome = measure(args, build, point)
                result = outcome.result
                progress.step(f"{point}: " + (f"{show(result.rate)}/s, {show(result.mean_ms)} ms"
                                              if result else show(outcome.note)))
        write_experiment(report, name, {point: outcomes[point] for point in points})
    report.targets(targets(outcomes))
    return all(outcome.result or point.peer for point, outcome in outcomes.items())
