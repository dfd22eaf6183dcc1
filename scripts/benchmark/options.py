"""Argument types that several commands share."""
import argparse
import math
from pathlib import Path

from .cluster import Settings

PICKERS = ("balanced", "random", "fastest", "fixed", "all")
DURABLE_STORES = ("bdb", "lmdb", "wal")
STORES = ("memory", *DURABLE_STORES)


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def seconds(text: str) -> float:
    if not 0.01 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be at least 0.01")
    return float(text)


def setting(text: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    if not key or not value or not text.isprintable():
        raise argparse.ArgumentTypeError("give KEY=VALUE, on one line")
    return key, value


def add_repeats(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--repeats", type=count, default=3, metavar="N",
                        help="rounds (default %(default)s)")


def add_baseline(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--baseline", type=Path, metavar="DIR",
                        help="take turns with this other CMake build, such as the last release")


def add_stores(parser: argparse.ArgumentParser, *default: str) -> None:
    parser.add_argument("--stores", nargs="+", choices=STORES, default=default,
                        help=f"default: {' '.join(default)}")


def loopback_settings(args: argparse.Namespace, store: str, retain: str = "64mb") -> Settings:
    """Without a bound on the log, a fast run would fill the memory."""
    return {"storage-backend": store, "log-retain": retain, **dict(args.set)}
