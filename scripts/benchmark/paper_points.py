"""The points of the paper's experiments, and how one is measured."""
import argparse
import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from .build import Build
from .cluster import Cluster, Load, PeerCluster, Settings
from .errors import BenchError
from .peers import Peer, is_flexible, quorum_settings
from .results import Result
from .sandbox import sandbox
from .star import Star, star

LIGHT, SATURATING = 10, 500
OUR_PAXOS = "Paxos (fpaxos: majorities, sent to all)"


@dataclass(frozen=True)
class Point:
    replicas: int
    in_flight: int
    q2: int | None = None  # None is Paxos: majorities, sent to all
    picker: str = "all"
    grid: bool = False  # with q2 rows
    peer: Peer | None = None

    @property
    def series(self) -> str:
        if self.peer:
            return self.peer.name
        if self.q2 is None:
            return OUR_PAXOS
        return f"fpaxos, {'grid, ' if self.grid else ''}{self.picker}"

    @property
    def q2_size(self) -> int:
        return self.q2 or self.replicas // 2 + 1

    def __str__(self) -> str:
        return f"{self.series}, N={self.replicas}, Q2={self.q2_size}, {self.in_flight} in flight"

    def settings(self) -> Settings:
        if self.peer:
            return quorum_settings(self.replicas, self.q2) if self.q2 else {}
        if self.grid:
            return {"quorum-grid": f"{self.replicas // self.q2_size} {self.q2_size}",
                    "quorum-picker": self.picker}
        q1 = self.replicas - self.q2 + 1 if self.q2 else self.q2_size
        return {"quorum-1": q1, "quorum-2": self.q2_size, "quorum-picker": self.picker}


@dataclass(frozen=True)
class Outcome:
    result: Result | None
    busiest_link: float | None = None
    note: str = ""


# All that the paper's text states. It gives its other points only as plots.
PUBLISHED = {
    "paper: LibPaxos3": (Point(8, LIGHT), Result(198, 42)),
    "paper: FPaxos": (Point(8, LIGHT, 4), Result(264, 37)),
}


def paxos(args: argparse.Namespace, replicas: int, in_flight: int) -> list[Point]:
    classic = [peer for peer in args.peer if not is_flexible(peer)]
    return [Point(replicas, in_flight, peer=peer) for peer in (None, *classic)]


def flexible(args: argparse.Namespace, replicas: int, in_flight: int, q2: int) -> list[Point]:
    return ([Point(replicas, in_flight, q2, picker) for picker in args.picker]
            + [Point(replicas, in_flight, q2, peer=peer) for peer in args.peer
               if is_flexible(peer)])


def each_q2(args: argparse.Namespace, replicas: int, in_flight: int) -> list[Point]:
    return paxos(args, replicas, in_flight) + [
        point for q2 in range(1, replicas // 2 + 2)
        for point in flexible(args, replicas, in_flight, q2)]


def grid_and_majority(in_flight: int) -> list[Point]:
    return [Point(20, in_flight), Point(20, in_flight, 11, "random"),
            Point(20, in_flight, 4, "random", grid=True)]


@contextlib.contextmanager
def running(args: argparse.Namespace, build: Build, point: Point) -> Iterator[tuple[Star, Cluster]]:
    with star(build.tool("star"), point.replicas + 1, args.tcp) as network, sandbox() as box:
        if point.peer:
            cluster: Cluster = PeerCluster(box, point.peer.directory, point.replicas,
                                           point.settings(), network.hosts)
        else:
            cluster = Cluster(box, build.samples, point.replicas,
                              {**point.settings(), **dict(args.set)}, network.hosts)
        cluster.start()
        yield network, cluster


def seconds(args: argparse.Namespace, in_flight: int) -> float:
    """A saturated network completes values in large bursts, which take longer to average out."""
    return float(args.seconds or (4 if in_flight >= SATURATING else 2))


def measure(args: argparse.Namespace, build: Build, point: Point) -> Outcome:
    try:
        with running(args, build, point) as (network, cluster):
            before = network.traffic()
            result = cluster.measure(Load(point.in_flight, 64, args.warmup,
                                          seconds(args, point.in_flight)))
            after = network.traffic()
    except BenchError as error:
        return Outcome(None, note=str(error))
    return Outcome(result, 100 * after.busiest_share_since(before),
                   f"{after.dropped} packets dropped" if after.dropped else "")
