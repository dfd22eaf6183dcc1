"""Many clients in one process: tools/load.c, on the library of the build under test."""
import contextlib
import signal

from .build import Build
from .cluster import Cluster
from .errors import BenchError
from .results import Result, parse_summary
from .sandbox import wait_until


class Crowd:
    def __init__(self, build: Build, cluster: Cluster, clients: int, *, in_flight: int = 0,
                 rate: int = 0, warmup: float = 0, seconds: float = 0, host: int = -1) -> None:
        """With neither `in_flight` nor `rate` they idle. Without `seconds` they go on for ever."""
        self.cluster, self.length = cluster, warmup + seconds
        self.process = cluster.box.spawn("bench_load", [
            build.tool("load"), cluster.config, "--clients", clients, "--in-flight", in_flight,
            "--rate", rate, "--warmup", warmup, "--duration", seconds],
            cluster.hosts[host].namespace, {"LD_LIBRARY_PATH": str(build.directory / "evpaxos")})
        try:
            wait_until(self._ready, "each client's first value", 30 + clients / 100)
        except BenchError as error:
            if self.process.running():
                self.process.handle.send_signal(signal.SIGINT)  # it says how many got that far
                with contextlib.suppress(BenchError):
                    self.process.finish(10)
            if self.process.handle.returncode:
                raise BenchError(f"{error}: {self.process.failure()}") from None
            raise

    def _ready(self) -> bool:
        running = self.process.running()
        if self.process.output().startswith("ready\n"):
            return True
        if not running:
            raise BenchError("the clients did not start")
        return False

    def result(self) -> Result:
        output = self.process.finish(self.length + 30)
        self.cluster.check_alive()
        return parse_summary(output)

    def stop(self) -> Result:
        self.process.handle.send_signal(signal.SIGINT)
        return self.result()
