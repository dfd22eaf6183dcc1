"""A cluster of replicas, ours or a peer's, and its client."""
import json
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import linux
from .errors import BenchError
from .results import Result, parse_rates, parse_seconds, parse_summary
from .sandbox import Process, Sandbox, kill, wait_until
from .star import Host
from .usage import PERIOD, Usage

FIRST_PORT, FIRST_KV_PORT = 8800, 7000
PEER_LEAST_SECONDS, PEER_PATIENCE_SECONDS = 2, 5
LOOPBACK = Host("127.0.0.1", None)
Settings = Mapping[str, object]


@dataclass(frozen=True)
class Load:
    in_flight: int
    size: int = 64
    warmup: float = 0
    seconds: float = 0


class Cluster:
    def __init__(self, box: Sandbox, programs: Path, replicas: int, settings: Settings,
                 hosts: Sequence[Host] | None = None) -> None:
        """`hosts` has one for each replica, and a last one for the client."""
        self.box, self.programs, self.ids = box, programs, range(replicas)
        self.hosts = hosts or [LOOPBACK] * (replicas + 1)
        self.replicas: dict[int, Process] = {}
        self.config = box.directory / "paxos.conf"
        lines = [f"replica {id} {self.hosts[id].address} {FIRST_PORT + id}" for id in self.ids]
        lines += [f"{key} {value}" for key, value in settings.items()]
        if (store := settings.get("storage-backend", "memory")) != "memory":
            lines.append(f"{store}-env-path {box.directory}/store")
        self.config.write_text("\n".join(lines) + "\n")

    def store(self, id: int) -> Path:
        return self.box.directory / f"store_{id}"

    def command(self, id: int) -> list[object]:
        return [self.programs / "replica", id, self.config]

    def spawn(self, id: int) -> None:
        self.replicas[id] = self.box.spawn(f"replica {id}", self.command(id),
                                           self.hosts[id].namespace)

    def kill(self, id: int) -> None:
        kill(self.replicas.pop(id).handle)

    def check_alive(self) -> None:
        for replica in self.replicas.values():
            if not replica.running():
                raise replica.failure()

    def start(self) -> None:
        for id in self.ids:
            self.spawn(id)
        wait_until(lambda: all(map(self.listens, self.ids)), "the replicas to listen")
        self.wait_ready()

    def listens(self, id: int) -> bool:
        self.check_alive()
        return linux.listens(self.replicas[id].pid, FIRST_PORT + id)

    def _beside_client(self, program: str, *arguments: object) -> Process:
        return self.box.spawn(program, [self.programs / program, *arguments],
                              self.hosts[-1].namespace)

    def status(self) -> Any:
        process = self._beside_client("paxosctl", "status", self.config, "--json")
        process.handle.wait()
        self.check_alive()
        return json.loads(process.output() or '{"leader": null, "nodes": [], "index": 0}')

    def wait_ready(self) -> None:
        def ready() -> bool:
            status = self.status()
            voting = {node["id"] for node in status["nodes"] if node["voting"]}
            return status["leader"] in self.replicas and voting >= set(self.replicas)
        wait_until(ready, "a leader, and every replica to vote")

    def leader(self) -> int:
        leader = self.status()["leader"]
        if leader is None:
            raise BenchError("the cluster has no leader")
        return int(leader)

    def busiest_follower(self) -> int:
        status = self.status()
        picks: dict[int, int] = {node["id"]: node["accept_requests"] for node in status["nodes"]
                                 if node["up"] and node["id"] != status["leader"]}
        if not picks:
            raise BenchError("no follower is up")
        return max(picks, key=lambda id: picks[id])

    def start_client(self, load: Load, interval: float = 1) -> Process:
        """It runs until a signal if the load has no `seconds`."""
        duration = ["--duration", load.seconds] if load.seconds else []
        return self._beside_client("client", self.config, "-o", load.in_flight, "-v", load.size,
                                   "--warmup", load.warmup, "--interval", interval, "--json",
                                   *duration)

    def measure(self, load: Load) -> Result:
        client = self.start_client(load)
        usage = Usage(client, list(self.replicas.values()))
        usage.watch(load.warmup + load.seconds + 30)
        self.check_alive()
        return usage.add_to(parse_summary(client.finish(1)), load.seconds)


class KvCluster(Cluster):
    def command(self, id: int) -> list[object]:
        return [self.programs / "kv", id, self.config, "--port", FIRST_KV_PORT + id]


class PeerCluster(Cluster):
    """Relies on nothing but LibPaxos3's command lines and output."""

    def wait_ready(self) -> None:
        time.sleep(2.2)  # LibPaxos3 dials again after 2 s, and has no status to ask for

    def measure(self, load: Load) -> Result:
        """Its client counts whole seconds. The warm-up lasts until it has delivered something."""
        command = ["stdbuf", "-oL", self.programs / "client", self.config,
                   "-o", load.in_flight, "-v", load.size]
        client = self.box.spawn("client", command, self.hosts[-1].namespace)
        usage = Usage(client, list(self.replicas.values()))
        seconds = max(PEER_LEAST_SECONDS, math.ceil(load.seconds))
        deadline = time.monotonic() + 2 * (load.warmup + seconds) + 30
        while time.monotonic() < deadline:
            usage.watch(PERIOD)
            self.check_alive()
            if not client.running():
                raise client.failure()
            rates = parse_rates(client.output())
            idle = next((second for second, rate in enumerate(rates) if rate), len(rates))
            warmup = max(math.ceil(load.warmup), idle + 1)
            if idle >= PEER_PATIENCE_SECONDS:
                raise BenchError(f"delivered nothing in {idle} s")
            if len(rates) >= warmup + seconds:
                return usage.add_to(parse_seconds(client.output(), warmup, seconds), seconds)
        raise BenchError("the client does not print a line a second")
