"""A cluster of replicas, ours or a peer's, and its client."""
import json
import math
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import linux
from .errors import BenchError
from .results import Result, parse_rates, parse_seconds, parse_summary
from .sandbox import Process, Sandbox, kill, sandbox, wait_until
from .star import Host
from .usage import PERIOD, Usage

FIRST_PORT, FIRST_KV_PORT, FIRST_METRICS_PORT = 8800, 7000, 9100
PEER_LEAST_SECONDS, PEER_PATIENCE_SECONDS = 2, 5
STATUS_SECONDS = 2  # enough to connect to the other side of the world, and ask
METRICS = {"metrics-port": FIRST_METRICS_PORT}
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
        self.environments: dict[int, Mapping[str, str]] = {}
        self.config = box.directory / "paxos.conf"
        lines = [f"replica {id} {self.hosts[id].address} {FIRST_PORT + id}" for id in self.ids]
        lines += [f"{key} {value}" for key, value in settings.items()]
        store = settings.get("storage-backend", "memory")
        self.durable = store != "memory"
        if self.durable:
            # Peers and older releases know only a backend's own key.
            key = "storage-path" if store == "wal" else f"{store}-env-path"
            lines.append(f"{key} {box.directory}/data/store")
            (box.directory / "data").mkdir(exist_ok=True)
        self.config.write_text("\n".join(lines) + "\n")

    def store(self, id: int) -> Path:
        return self.box.directory / f"data/store_{id}"

    def command(self, id: int) -> list[object]:
        return [self.programs / "replica", id, self.config]

    def spawn(self, id: int) -> None:
        self.replicas[id] = self.box.spawn(f"replica {id}", self.command(id),
                                           self.hosts[id].namespace, self.environments.get(id))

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
        if self.durable and not all(self.store(id).exists() for id in self.ids):
            raise BenchError("the store is meant to be durable, but has made no files")

    def listens(self, id: int) -> bool:
        self.check_alive()
        return linux.listens(self.replicas[id].pid, FIRST_PORT + id)

    def serves_metrics(self, id: int) -> bool:
        self.check_alive()
        return linux.listens(self.replicas[id].pid, FIRST_METRICS_PORT + id)

    def paxosctl(self, command: str, *arguments: object, stdin: Path | None = None) -> Process:
        return self.box.spawn("paxosctl", [self.programs / "paxosctl", command, self.config,
                                           *arguments], self.hosts[-1].namespace, stdin=stdin)

    def metric(self, id: int, name: str) -> int:
        """Needs the settings to have METRICS."""
        self.check_alive()
        with self.hosts[id].open_socket() as connection:
            connection.settimeout(10)
            try:
                connection.connect((self.hosts[id].address, FIRST_METRICS_PORT + id))
                connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
                page = connection.makefile(errors="replace").read()
            except OSError as error:
                raise BenchError(f"cannot read replica {id}'s metrics: {error}") from None
        if not (match := re.search(rf"^fpaxos_{name} (\d+)$", page, re.MULTILINE)):
            raise BenchError(f"replica {id} did not report {name}")
        return int(match[1])

    def elections(self) -> int:
        return sum(self.metric(id, "elections_total") for id in self.replicas)

    def status(self) -> Any:
        process = self.paxosctl("status", "--json", "--timeout", STATUS_SECONDS)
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

    def start_client(self, load: Load, interval: float = 1, host: int = -1) -> Process:
        """It runs until a signal if the load has no `seconds`."""
        duration = ["--duration", load.seconds] if load.seconds else []
        return self.box.spawn("client", [
            self.programs / "client", self.config, "-o", load.in_flight, "-v", load.size,
            "--warmup", load.warmup, "--interval", interval, "--json", *duration],
            self.hosts[host].namespace)

    def measure(self, load: Load) -> Result:
        client = self.start_client(load)
        usage = Usage(client, list(self.replicas.values()))
        usage.watch(load.warmup + load.seconds + 30)
        self.check_alive()
        return usage.add_to(parse_summary(client.finish(1)), load.seconds)


def accepts(programs: Path, settings: Settings) -> bool:
    """Whether a replica starts with them. Peers and older releases know fewer."""
    with sandbox() as box:
        cluster = Cluster(box, programs, 3, settings)
        cluster.spawn(0)
        replica = cluster.replicas[0]
        wait_until(lambda: not replica.running() or linux.listens(replica.pid, FIRST_PORT),
                   "a replica to listen")
        return replica.running()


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
