"""The command line of scripts/bench."""
import argparse
import signal
import sys
import tempfile
import time
from pathlib import Path

from . import clients, failover, kv, linux, local, options, paper, regions, restart, soak, sql, tls
from .build import ROOT, build_release, existing
from .errors import BenchError
from .report import Report

COMMANDS = {"paper": paper, "local": local, "clients": clients, "failover": failover,
            "regions": regions, "soak": soak, "restart": restart, "tls": tls, "kv": kv,
            "sql": sql}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench", description="Builds fpaxos and measures it. See docs/performance.md.")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__,
                                      description=f"Measures {module.__doc__}.")
        module.add_options(command)
        common = command.add_argument_group("all commands")
        common.add_argument("--output", type=Path, default=ROOT / "build-bench/results",
                            metavar="DIR", help="for the results (default build-bench/results)")
        common.add_argument("--scratch", type=Path, default=Path("/var/tmp"), metavar="DIR",
                            help="on the disk to measure (default %(default)s)")
        common.add_argument("--build", type=Path, metavar="DIR",
                            help="use this CMake build as it is; install and build nothing")
        common.add_argument("--set", type=options.setting, action="append", default=[],
                            metavar="KEY=VALUE", help="add this to fpaxos's config")
    args = parser.parse_args()
    if not args.scratch.is_dir():
        parser.error(f"--scratch: {str(args.scratch)!r} is not a directory")
    names = [peer.name for peer in getattr(args, "peer", [])]
    if len(set(names)) < len(names):
        parser.error("two peers have the same name")
    return args


def main() -> int:
    args = parse_arguments()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    tempfile.tempdir = str(args.scratch.resolve())
    try:
        build = existing(args.build) if args.build else build_release()
        linux.isolate()
        started = time.monotonic()
        report = Report(args.output, args.command)
        if args.set:
            report.table("Added to the config", ["key", "value"], args.set)
        complete = COMMANDS[args.command].run(args, build, report)
        print(f"Took {time.monotonic() - started:.0f} s. The results are in {report.directory}.")
        if not complete:
            raise BenchError("some of fpaxos's runs failed; see the notes above")
        return 0
    except (BenchError, OSError) as error:
        print(f"scripts/bench: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("scripts/bench: interrupted", file=sys.stderr)
        return 130
