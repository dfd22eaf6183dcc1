"""Samples the CPU time and memory of some processes, and of their children."""
import contextlib
import time
from collections.abc import Sequence

from . import linux
from .results import Result
from .sandbox import Process

PERIOD = 0.1


class Usage:
    def __init__(self, load: Process, servers: Sequence[Process] = ()) -> None:
        """Without `servers`, the load generator and its children are the servers."""
        self.load, self.servers = load, servers
        self.cpu_by_pid: dict[int, float] = {}
        self.samples: list[tuple[float, float]] = []
        self.peak_mib: float | None = None

    def _sample(self) -> None:
        servers = [server.pid for server in self.servers] or linux.children(self.load.pid)
        for pid in servers:
            self.peak_mib = max(self.peak_mib or 0, linux.peak_mib(pid))
        for pid in [self.load.pid, *servers]:
            self.cpu_by_pid[pid] = linux.cpu_seconds(pid)
        self.samples.append((time.monotonic(), sum(self.cpu_by_pid.values())))

    def watch(self, seconds: float) -> None:
        """Samples until the load generator ends, or for that long."""
        deadline = time.monotonic() + seconds
        while self.load.running() and time.monotonic() < deadline:
            with contextlib.suppress(OSError):  # a process has just ended
                self._sample()
            time.sleep(max(0, min(PERIOD, deadline - time.monotonic())))

    def add_to(self, result: Result, last_seconds: float) -> Result:
        recent = [sample for sample in self.samples
                  if sample[0] >= self.samples[-1][0] - last_seconds + PERIOD]
        if len(recent) > 1:
            result.cores = (recent[-1][1] - recent[0][1]) / (recent[-1][0] - recent[0][0])
        result.peak_mib = self.peak_mib
        return result
