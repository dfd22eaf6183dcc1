"""The faults that scripts/chaos draws from."""
import random
import time
from typing import Callable, Optional

from .cluster import Cluster
from .disk import FULL, SYNC_FAILS, SYNC_HANGS, flip_bit
from .node import Node


class Faults:
    """Each fault takes the node to strike, and returns whether it could."""

    def __init__(self, cluster: Cluster, network: bool, loses_disks: bool,
                 draw: random.Random) -> None:
        self.cluster = cluster
        self.nodes = cluster.nodes  # whom they strike
        self.network = network
        self.draw = draw
        self.lost_a_disk = False  # in this mix; a second might hold a value's only other copy
        self.flipped: Optional[Node] = None  # its damage may yet come to light
        self.kinds: dict[str, Callable[[Node], bool]] = {
            "kill": self.kill,
            "stop": self.stop,
            "restart": self.restart,
            "pause": self.pause,
            "power cut": self.cut_power,
            "power cut everywhere": lambda _: any([self.cut_power(n) for n in self.nodes]),
            "full disk": lambda node: self.disk_fault(node, FULL),
            "failed sync": lambda node: self.disk_fault(node, SYNC_FAILS),
            "hung sync": lambda node: self.disk_fault(node, SYNC_HANGS),
            "transfer": self.transfer,
        }
        if loses_disks:
            self.kinds |= {"wipe": self.wipe, "bit flip": self.flip}
        if network:
            self.kinds |= {"partition": self.partition, "one-way partition": self.block,
                           "silent connections": self.silence}

    def kill(self, node: Node) -> bool:
        was_running = node.running
        node.kill()
        return was_running

    def stop(self, node: Node) -> bool:
        if not node.running:
            return False
        node.disk.mend()  # a clean exit waits for the store
        node.stop()
        return True

    def restart(self, node: Node) -> bool:
        node.kill()
        node.start()
        return True

    def pause(self, node: Node) -> bool:
        if not node.running or node.process.paused:
            return False
        node.pause()
        return True

    def cut_power(self, node: Node) -> bool:
        was_running = node.running
        return node.cut_power() > 0 or was_running

    def disk_fault(self, node: Node, fault: str) -> bool:
        node.disk.inject(fault)
        deadline = time.monotonic() + 0.3
        while not node.disk.struck(fault) and time.monotonic() < deadline:
            time.sleep(0.02)
        return node.disk.struck(fault)

    def transfer(self, node: Node) -> bool:
        return self.cluster.ctl("transfer", node.id, "--timeout", 1, expect=None).returncode == 0

    def wipe(self, node: Node) -> bool:
        if self.lost_a_disk or self.flipped not in (None, node):
            return False
        node.wipe()
        self.lost_a_disk, self.flipped = True, None
        return True

    def flip(self, node: Node) -> bool:
        if self.lost_a_disk or self.flipped not in (None, node):
            return False
        node.cut_power()
        used = {path: size for path in sorted(node.store_directory.glob("*"))
                if path.is_file() and (size := len(path.read_bytes().rstrip(b"\0")))}
        if not used:  # a new member has had no time to make its store
            return False
        path = self.draw.choice(list(used))
        flip_bit(path, int(self.draw.random() * used[path]), self.draw.randrange(8))
        self.lost_a_disk, self.flipped = True, node
        return True

    def some_others(self, node: Node, fewest: int, most: int) -> list[Node]:
        return self.draw.sample([other for other in self.nodes if other is not node],
                                self.draw.randint(fewest, most))

    def partition(self, node: Node) -> bool:
        side = [node, *self.some_others(node, 0, len(self.nodes) - 2)]
        self.cluster.network.partition(member.host for member in side)
        return True

    def block(self, node: Node) -> bool:
        others = self.some_others(node, 1, len(self.nodes) - 1)
        senders, receivers = self.draw.sample([[node.host], [other.host for other in others]], 2)
        self.cluster.network.block(senders, receivers, only_data=True)
        return True

    def silence(self, node: Node) -> bool:
        return self.cluster.network.silence_connections(node.host) > 0

    def aim_at(self, nodes: list[Node]) -> None:
        self.nodes = nodes
        if self.flipped not in nodes:
            self.flipped = None

    def strike(self, leader: Node) -> Optional[tuple[str, Node]]:
        kind = self.draw.choice(list(self.kinds))
        node = self.draw.choice(self.nodes + [leader] * 2)
        if kind in ("wipe", "bit flip"):
            node = self.flipped or node
        return (kind, node) if self.kinds[kind](node) else None

    def heal(self) -> None:
        self.cluster.assert_none_crashed()
        if self.network:
            self.cluster.network.heal()
        for node in self.nodes:
            node.disk.mend()
            node.resume()
        self.cluster.start(node for node in self.nodes if not node.running)
        self.lost_a_disk = False
