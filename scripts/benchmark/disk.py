"""Slow disks, through the cluster tests' unit/cluster/disk_faults.c."""
import struct
from collections.abc import Iterable

from .build import Build
from .cluster import Cluster
from .errors import BenchError


class Disks:
    def __init__(self, build: Build, cluster: Cluster, ids: Iterable[int]) -> None:
        """Call it before they start. With no `unsynced` directory, writes are not tracked."""
        self.faults = cluster.box.directory / "faults"
        self.faults.mkdir()
        for id in ids:
            cluster.environments[id] = {"LD_PRELOAD": str(build.tool("disk.so")),
                                        "DISK_FAULTS": str(cluster.box.directory),
                                        "ASAN_OPTIONS": "verify_asan_link_order=0"}

    def slow_down(self, seconds: float) -> None:
        """Each sync takes that much longer from now on."""
        (self.faults / "sync-slow.numbers").write_bytes(struct.pack("=Q", round(seconds * 1e6)))
        (self.faults / "sync-slow").write_text("*")

    def check_slowed(self) -> None:
        if not (self.faults / "sync-slow.struck").exists():
            raise BenchError("no sync was slowed down: the store does not sync through libc")
