"""three synced kv replicas, beside one redis-server that syncs every write"""
import argparse
import csv

from . import linux, options
from .build import Build
from .cluster import FIRST_KV_PORT, KvCluster
from .errors import BenchError
from .report import Progress, Report, Row, Target, show
from .results import ratio, spread
from .sandbox import Sandbox, sandbox, wait_until

COMMANDS = ("SET", "GET", "INCR")
PLAIN, PIPELINED = "-c 50", "-P 32 -c 50"
Rates = dict[tuple[str, str], float]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--requests", type=options.count, default=25000, metavar="N",
                        help="per command, and 20 times that when pipelined (default %(default)s)")
    options.add_repeats(parser)


def parse_rates(output: str) -> dict[str, float]:
    """Reads `redis-benchmark --csv`."""
    rates = {row[0]: float(row[1]) for row in csv.reader(output.splitlines())
             if row and row[0] in COMMANDS}
    if len(rates) < len(COMMANDS):
        raise BenchError("redis-benchmark did not report every command")
    return rates


def benchmark(box: Sandbox, pid: int, port: int, requests: int) -> Rates:
    wait_until(lambda: linux.listens(pid, port), "the server to listen")
    rates = {}
    for mode, count in ((PLAIN, requests), (PIPELINED, 20 * requests)):
        output = box.spawn("redis-benchmark", [
            "redis-benchmark", "-h", "127.0.0.1", "-p", port, "-t", ",".join(COMMANDS), "-n", count,
            "--csv", *mode.split()]).finish(60 + requests / 100)
        rates.update({(mode, command): rate for command, rate in parse_rates(output).items()})
    return rates


def measure_kv(args: argparse.Namespace, build: Build) -> Rates:
    with sandbox() as box:
        cluster = KvCluster(box, build.samples, 3, {"storage-backend": "bdb", **dict(args.set)})
        cluster.start()
        leader = cluster.leader()
        rates = benchmark(box, cluster.replicas[leader].pid, FIRST_KV_PORT + leader, args.requests)
        cluster.check_alive()
        return rates


def measure_redis(args: argparse.Namespace) -> Rates:
    with sandbox() as box:
        server = box.spawn("redis-server", [
            "redis-server", "--bind", "127.0.0.1", "--port", FIRST_KV_PORT, "--dir", box.directory,
            "--save", "", "--appendonly", "yes", "--appendfsync", "always"])
        return benchmark(box, server.pid, FIRST_KV_PORT, args.requests)


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    progress = Progress(args.repeats)
    ours, theirs = [], []
    for _ in range(args.repeats):
        ours.append(measure_kv(args, build))
        theirs.append(measure_redis(args))
        progress.step(f"SET {PIPELINED}: kv {show(ours[-1][PIPELINED, 'SET'])}/s, "
                      f"redis-server {show(theirs[-1][PIPELINED, 'SET'])}/s")
    rows: list[Row] = []
    shares = {}
    for test in ours[0]:
        kv, redis = [rates[test] for rates in ours], [rates[test] for rates in theirs]
        shares[test] = ratio(kv, redis)
        rows.append((*test, spread(kv), spread(redis), shares[test]))
    report.table(f"Requests/s, {args.repeats} round(s)",
                 ["options", "command", "kv", "redis-server", "kv / redis-server"], rows)
    share = shares[PIPELINED, "SET"]
    report.targets([Target(f"kv / redis-server, SET {PIPELINED}", share.median if share else None,
                           at_least=0.5)])
    return True
