"""throughput, memory and disk over a long time at full load"""
import argparse
import statistics
import time
from dataclasses import astuple, dataclass

from . import linux, options
from .build import Build
from .cluster import Cluster, Load
from .errors import BenchError
from .plots import figure
from .report import Progress, Report, Target, show
from .results import parse_rates, parse_summary
from .sandbox import Process, sandbox

PERIODS, LINES_PER_PERIOD = 10, 60
HEADER = ["until second", "values/s", "peak memory, MiB", "peak disk, MiB"]


@dataclass(frozen=True)
class Period:
    end: float
    rate: float
    memory_mib: float
    disk_mib: float


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=options.seconds, default=600,
                        help="reported in ten periods (default %(default)s)")
    parser.add_argument("--store", choices=options.STORES, default="bdb", help="default: bdb")
    parser.add_argument("--in-flight", type=options.count, default=1000, metavar="N",
                        help="default: %(default)s")


def watch(cluster: Cluster, client: Process, seconds: float) -> list[Period]:
    periods, progress = [], Progress(PERIODS)
    started, lines = time.monotonic(), 0
    for number in range(1, PERIODS + 1):
        end, disk = seconds * number / PERIODS, 0.0
        while (left := started + end - time.monotonic()) > 0:
            time.sleep(min(left, 0.25))
            cluster.check_alive()
            disk = max(disk, *(linux.disk_mib(cluster.store(id)) for id in cluster.ids))
        rates = parse_rates(client.output())[lines:]
        if not rates:
            raise BenchError("the client printed nothing for a whole period")
        lines += len(rates)
        memory = max(linux.peak_mib(replica.pid) for replica in cluster.replicas.values())
        periods.append(Period(end, statistics.mean(rates), memory, disk))
        progress.step(f"{show(periods[-1].rate)}/s, {memory:.0f} MiB of memory, {disk:.0f} of disk")
    return periods


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    if args.seconds < 1:
        raise BenchError("a soak takes at least 1 s")
    settings = options.loopback_settings(args, args.store)
    with sandbox() as box:
        cluster = Cluster(box, build.samples, 3, settings)
        cluster.start()
        client = cluster.start_client(Load(args.in_flight, seconds=args.seconds),
                                      args.seconds / PERIODS / LINES_PER_PERIOD)
        periods = watch(cluster, client, args.seconds)
        total = parse_summary(client.finish(10))

    title = f"{args.store}, log-retain {settings['log-retain']}, {args.in_flight} in flight"
    rows = [astuple(period) for period in periods]
    report.table(f"Soak: {title}", HEADER, rows)
    report.csv("soak", HEADER, rows)
    report.say(f"In all: {show(total.rate)} values/s, p99 {show(total.p99_ms)} ms, longest stall "
               f"{show(total.stall_ms)} ms.")
    ends, *series = zip(*rows)
    with figure(report.directory / "soak.png", f"Soak: {title}", columns=3) as panels:
        for panel, figures, label in zip(panels, series, HEADER[1:]):
            panel.plot(ends, figures, "o-")
            panel.set(xlabel="seconds", ylabel=label)
    first = periods[0].rate
    drift = max(abs(period.rate / first - 1) for period in periods) * 100 if first else None
    report.targets([Target("furthest from the first period's values/s, %", drift, at_most=20),
                    Target("peak memory of a replica, MiB", periods[-1].memory_mib, at_most=64)])
    return True
