"""The paper's network: a star of namespaces, joined by tools/star.c."""
import contextlib
import socket
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from . import linux, sandbox
from .errors import BenchError

BITS_PER_SECOND, DELAY_US = 10_000_000, 5000
FULL_DATAGRAM, FULL_FRAME = 1472, 1514
SPAN = 50  # datagrams timed together


@dataclass(frozen=True)
class Host:
    address: str
    namespace: Path | None

    def open_socket(self, kind: int = socket.SOCK_STREAM) -> socket.socket:
        with linux.inside(self.namespace) if self.namespace else contextlib.nullcontext():
            return socket.socket(socket.AF_INET, kind)


@dataclass(frozen=True)
class Links:
    bits_per_second: int = BITS_PER_SECOND
    delay_us: int = DELAY_US  # of each host's link, each way
    round_trips_ms: Sequence[Sequence[float]] = ()  # added between each two hosts

    def arguments(self) -> list[int]:
        return [self.bits_per_second, self.delay_us,
                *(round(ms * 500) for row in self.round_trips_ms for ms in row)]


@dataclass(frozen=True)
class Traffic:
    at: float
    dropped: int
    link_bytes: list[int]

    def busiest_share_since(self, earlier: "Traffic") -> float:
        most = max(now - then for now, then in zip(self.link_bytes, earlier.link_bytes))
        return most * 8 / (self.at - earlier.at) / BITS_PER_SECOND


class Star:
    def __init__(self, forwarder: subprocess.Popen[str]) -> None:
        self.forwarder = forwarder
        self.hosts = [Host(f"10.0.0.{index + 1}", Path(f"/proc/{forwarder.pid}/fd/{descriptor}"))
                      for index, descriptor in enumerate(self._read_numbers())]

    def _read_numbers(self) -> list[int]:
        assert self.forwarder.stdout and self.forwarder.stderr
        line = self.forwarder.stdout.readline()
        if not line.endswith("\n"):
            raise BenchError(f"no star network: {self.forwarder.stderr.read().strip()}")
        return [int(word) for word in line.split()]

    def traffic(self) -> Traffic:
        print(file=self.forwarder.stdin, flush=True)
        dropped, *link_bytes = self._read_numbers()
        return Traffic(time.monotonic(), dropped, link_bytes)

    def _socket(self, host: Host) -> socket.socket:
        end = host.open_socket(socket.SOCK_DGRAM)
        end.bind((host.address, 0))
        end.settimeout(5)
        return end

    def measure(self) -> tuple[float, float]:
        """The round trip in ms and the bandwidth in Mbit/s, headers included, between two hosts."""
        with self._socket(self.hosts[0]) as near, self._socket(self.hosts[-1]) as far:
            near.connect(far.getsockname())
            far.connect(near.getsockname())
            trips = []
            for _ in range(15):
                start = time.monotonic()
                near.send(b"?")
                far.send(far.recv(1))
                near.recv(1)
                trips.append(time.monotonic() - start)

            # Each arrival releases another datagram, which keeps a queue on the link.
            for _ in range(80):
                near.send(bytes(FULL_DATAGRAM))
            arrivals = []
            for _ in range(400):
                near.send(far.recv(FULL_DATAGRAM))
                arrivals.append(time.monotonic())
        spans = [late - early for early, late in zip(arrivals, arrivals[SPAN:])]
        bits_per_second = SPAN * FULL_FRAME * 8 / statistics.median(spans)
        return statistics.median(trips) * 1e3, bits_per_second / 1e6


@contextlib.contextmanager
def star(program: Path, hosts: int, congestion_control: str | None = None,
         links: Links = Links()) -> Iterator[Star]:
    with sandbox.start([program, hosts, *links.arguments()], stdin=subprocess.PIPE) as forwarder:
        try:
            network = Star(forwarder)
            if congestion_control:
                for host in network.hosts:
                    use_congestion_control(host, congestion_control)
            yield network
        finally:
            sandbox.kill(forwarder)


def use_congestion_control(host: Host, name: str) -> None:
    assert host.namespace
    with linux.inside(host.namespace):
        try:
            linux.CONGESTION_CONTROL.write_text(name)
        except OSError:
            raise BenchError(
                f"{name!r} is not in net.ipv4.tcp_allowed_congestion_control") from None
