"""throughput with mutual TLS, against plain TCP"""
import argparse

from . import options
from .build import ROOT, Build
from .cluster import Cluster, Load, Settings
from .report import Progress, Report, Row, Target, show
from .results import ratio, spread
from .sandbox import sandbox

IN_FLIGHT = 1000
WARMUP = 3  # until the retained log is full, page faults would hide what TLS costs


def add_options(parser: argparse.ArgumentParser) -> None:
    options.add_stores(parser, "memory", "bdb")
    parser.add_argument("--seconds", type=options.seconds, default=1,
                        help="measured per run (default %(default)s)")
    options.add_repeats(parser)


def rate(build: Build, settings: Settings, seconds: float) -> float:
    with sandbox() as box:
        cluster = Cluster(box, build.samples, 3, settings)
        cluster.start()
        return cluster.measure(Load(IN_FLIGHT, warmup=WARMUP, seconds=seconds)).rate


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    progress = Progress(len(args.stores) * args.repeats)
    rows: list[Row] = []
    targets = []
    with sandbox() as authority:
        lines = authority.spawn("make-test-ca", [ROOT / "scripts/make-test-ca",
                                                 authority.directory]).finish(60)
        certificates = dict(line.split(" ", 1) for line in lines.splitlines())
        for store in args.stores:
            settings = options.loopback_settings(args, store)
            plain, secured = [], []
            for _ in range(args.repeats):
                plain.append(rate(build, settings, args.seconds))
                secured.append(rate(build, {**settings, **certificates}, args.seconds))
                progress.step(f"{store}: {show(plain[-1])}/s plain, {show(secured[-1])}/s with TLS")
            share = ratio(secured, plain)
            rows.append((store, spread(plain), spread(secured), share))
            targets.append(Target(f"TLS / plain, {store}", share.median if share else None,
                                  at_least=0.7))
    report.table(f"Values/s, 64 bytes, {IN_FLIGHT} in flight, {args.repeats} round(s)",
                 ["store", "plain", "TLS", "TLS / plain"], rows)
    report.targets(targets)
    return True
