"""Other libraries' programs, given as --peer NAME=DIR."""
import argparse
import functools
import os
import re
from dataclasses import dataclass
from pathlib import Path

from .cluster import Settings, accepts

RESERVED = ("fpaxos", "baseline", "limit", "libraft")


@dataclass(frozen=True)
class Peer:
    name: str
    directory: Path


def parse_peer(text: str) -> Peer:
    name, _, directory = text.partition("=")
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]*", name) or not directory:
        raise argparse.ArgumentTypeError("give NAME=DIR, with letters, digits and ._- in NAME")
    if name in RESERVED:
        raise argparse.ArgumentTypeError(f"the name {name} is taken")
    for program in ("replica", "client"):
        if not os.access(Path(directory, program), os.X_OK):
            raise argparse.ArgumentTypeError(f"there is no program {program} in {directory!r}")
    return Peer(name, Path(directory).resolve())


def add_peer_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--peer", type=parse_peer, action="append", default=[], metavar="NAME=DIR",
                        help="also run the LibPaxos3-compatible replica and client in DIR")


def quorum_settings(replicas: int, q2: int) -> Settings:
    """Quorum sizes for a peer that has them, sending to no more than a quorum."""
    q1 = replicas - q2 + 1
    return {"quorum-1": q1, "quorum-2": q2, "group-1": q1, "group-2": q2}


@functools.cache
def is_flexible(peer: Peer) -> bool:
    """Whether the peer takes quorum sizes. LibPaxos3 refuses a file that has them."""
    return accepts(peer.directory, quorum_settings(3, 2))
