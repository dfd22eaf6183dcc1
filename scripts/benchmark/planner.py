"""What `paxosctl plan` says of a matrix. It is the only reader of that file."""
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .build import Build
from .cluster import Cluster
from .sandbox import sandbox


@dataclass(frozen=True)
class Plan:
    rule: str
    config: tuple[str, ...]
    leader: int
    commit_ms_from: list[float]
    successor: "Plan | None"


def parse_plan(entry: Any, placement: Any = None) -> Plan:
    after_loss = None if placement else entry["after_leader_loss"]
    placement = placement or entry
    return Plan(entry["rule"] + ", announced" * entry["announce"], tuple(entry["config"]),
                placement["leader"], placement["commit_ms_from"],
                parse_plan(entry, after_loss) if after_loss else None)


class Planner:
    def __init__(self, build: Build, matrix: Path, replicas: int, clients: int,
                 survive: int) -> None:
        self.build, self.matrix, self.replicas, self.survive = build, matrix, replicas, survive
        answer = self._ask(clients)
        self.best, self.majorities = parse_plan(answer["best"]), parse_plan(answer["majorities"])
        members = answer["members"]
        self.names: list[str] = [member["name"] or f"site {member['id']}" for member in members]
        self.zones: list[int] = [member["zone"] for member in members]
        self.round_trips_ms: list[list[float]] = [member["round_trips_ms"] for member in members]

    def _ask(self, clients: int) -> Any:
        with sandbox() as box:
            cluster = Cluster(box, self.build.tools / "sample", self.replicas, {})
            return json.loads(cluster.paxosctl("plan", "--rtt", self.matrix, "--clients", clients,
                                               "--survive", self.survive, "--json").finish(60))

    def leaders(self, like: Plan, clients: int) -> list[Plan]:
        """The same rule under each leader, the best for those clients first."""
        return [plan for plan in map(parse_plan, self._ask(clients)["plans"])
                if plan.rule == like.rule]
