"""A long-lived client of kv, and the record of what it was promised."""
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from typing import Iterable

from .cluster import Cluster
from .kv import KvClient, KvError
from .node import Node
from .process import wait_for

_REPLY_SECONDS = 2  # then it tries the next replica


class KvWriter:
    """Sets up to `rate` new keys a second and counts them, through any replica, until stopped.

    It needs no log to check them by, so that may be trimmed."""

    def __init__(self, cluster: Cluster, rate: float = 100) -> None:
        self.counts: list[int] = []  # as acknowledged, one for each key
        self._cluster = cluster
        self._rate = rate
        self._increments = 0  # also those with an uncertain outcome
        self._stopping = threading.Event()
        self._writing = ThreadPoolExecutor(1).submit(self._write)

    def _write(self) -> None:
        for turn in itertools.count():
            nodes = self._cluster.nodes
            with suppress(OSError, KvError):
                with closing(KvClient(nodes[turn % len(nodes)], _REPLY_SECONDS)) as client:
                    while not self._stopping.wait(1 / self._rate):
                        self._write_key(client, len(self.counts))
            if self._stopping.wait(0.01):
                return

    def _write_key(self, client: KvClient, key: int) -> None:
        # The padding makes the log grow faster than the state, so snapshots stay frequent.
        client.send("SET", "padding", bytes(1024))
        client.send("SET", key, f"value {key}")
        assert [client.receive(), client.receive()] == [b"OK", b"OK"]
        self._increments += 1
        count = client.call("INCR", "count")
        assert isinstance(count, int) and count <= self._increments, "an increment was repeated"
        assert not self.counts or count > self.counts[-1], "an increment was lost"
        self.counts.append(count)

    def wait_progress(self, count: int = 1) -> None:
        """Waits until keys that are sent from now on have been acknowledged."""
        goal = len(self.counts) + 1 + count
        wait_for(lambda: len(self.counts) >= goal or self._writing.done(), f"{goal} keys in kv")
        if self._writing.done():
            self._writing.result()

    def close(self) -> None:
        self._stopping.set()

    def finish(self) -> None:
        self.close()
        self._writing.result()

    def check(self, nodes: Iterable[Node]) -> None:
        """Each of these replicas has every acknowledged key and increment."""
        keys = range(len(self.counts))
        for node in nodes:
            with closing(KvClient(node)) as client:
                count = int(client.call("GET", "count") or 0)
                assert self.counts[-1] <= count <= self._increments, f"{node} counts {count}"
                for first in keys[::1000]:
                    for key in keys[first:first + 1000]:
                        client.send("GET", key)
                    for key in keys[first:first + 1000]:
                        assert client.receive() == b"value %d" % key, f"{node} lost key {key}"
