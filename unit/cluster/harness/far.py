"""Hosts that are far apart, on the benchmark's emulator, since few kernels have netem."""
import contextlib
import socket
import subprocess
from typing import Iterator

from .cluster import Cluster
from .network import Host, NetworkUnavailable
from .node import Node
from .process import BUILD

_BITS_PER_SECOND, _NEAR_US = 10**9, 100


class _StarHost(Host):
    def __init__(self, address: str, namespace: str) -> None:
        self.address = address
        self.prefix = ["nsenter", f"--net={namespace}"]

    def new_socket(self) -> socket.socket:
        raise NotImplementedError("reach these hosts with paxosctl")


@contextlib.contextmanager
def far_away(cluster: Cluster, far: Node, round_trip: float) -> Iterator[None]:
    """Gives new addresses to a cluster that has yet to start. Call `configure` afterwards."""
    places = [*cluster.members, None]  # the last is the clients'
    one_way_us = [round(round_trip * 5e5) * (one is not other and far in (one, other))
                  for one in places for other in places]
    command = [BUILD / "scripts/bench_star", len(places), _BITS_PER_SECOND, _NEAR_US, *one_way_us]
    with subprocess.Popen([str(word) for word in command], text=True, stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, stderr=subprocess.PIPE) as star:
        assert star.stdout and star.stderr
        hosts = [_StarHost(f"10.0.0.{number}", f"/proc/{star.pid}/fd/{descriptor}")
                 for number, descriptor in enumerate(star.stdout.readline().split(), 1)]
        if not hosts:
            raise NetworkUnavailable(f"needs root and TUN devices: {star.stderr.read().strip()}")
        cluster.client_host = hosts.pop()
        for node, host in zip(cluster.members, hosts):
            node.host = host
        yield
