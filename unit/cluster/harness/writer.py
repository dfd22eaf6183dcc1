"""One long-lived `paxosctl submit`, and the record of what it was promised."""
import threading
import time
from typing import Optional

from .process import PATIENCE, Process, wait_for

_WINDOW = 2000  # values sent and not yet acknowledged


class Writer:
    """Submits `rate` distinct values a second, of at least `size` bytes, until it is finished."""

    def __init__(self, process: Process, name: str, rate: float, size: int) -> None:
        self.process = process
        self.prefix = f"{name}-".encode()
        self.sent = 0
        self.indexes: list[int] = []  # as acknowledged, one for each value
        self._rate = rate
        self._size = size
        self._longest_stall = 0.0
        self._waiting_since: Optional[float] = None
        self._lock = threading.Lock()
        self._finishing = threading.Event()
        self._threads = [threading.Thread(target=job, daemon=True)
                         for job in (self._feed, self._collect)]
        for thread in self._threads:
            thread.start()

    def value(self, number: int) -> bytes:
        return (b"%s%d-" % (self.prefix, number)).ljust(self._size, b"x")

    def _feed(self) -> None:
        assert self.process.popen.stdin
        interval = max(1 / self._rate, 0.005)
        try:
            with self.process.popen.stdin as pipe:
                while not self._finishing.wait(interval):
                    with self._lock:
                        first = self.sent
                        self.sent = min(first + round(self._rate * interval),
                                        len(self.indexes) + _WINDOW)
                        self._waiting_since = self._waiting_since or time.monotonic()
                    pipe.write(b"".join(self.value(n) + b"\n" for n in range(first, self.sent)))
                    pipe.flush()
        except BrokenPipeError:
            pass  # its exit status says why

    def _collect(self) -> None:
        assert self.process.popen.stdout
        with self.process.popen.stdout as pipe:
            for line in pipe:
                now = time.monotonic()
                with self._lock:
                    self.indexes.append(int(line))
                    stall = now - (self._waiting_since or now)
                    self._longest_stall = max(self._longest_stall, stall)
                    self._waiting_since = now if len(self.indexes) < self.sent else None

    def wait_progress(self, count: int = 10) -> None:
        """Waits until values that are sent from now on have been acknowledged."""
        goal = self.sent + count

        def reached() -> bool:
            assert self.process.running, f"the writer gave up: {self.process.log()}"
            return len(self.indexes) >= goal

        wait_for(reached, f"the writer to get from {len(self.indexes)} values to {goal}")

    def assert_stalled(self, seconds: float = 1.5) -> None:
        """Nothing that is sent from now on is acknowledged for that long."""
        sent = self.sent
        time.sleep(seconds)
        assert self.process.running, f"the writer gave up: {self.process.log()}"
        assert len(self.indexes) <= sent, "a value was acknowledged without a quorum"

    def take_stall(self) -> float:
        """The longest wait for an acknowledgement since the last call, in seconds."""
        with self._lock:
            stall, self._longest_stall = self._longest_stall, 0.0
        return stall

    def finish(self) -> None:
        """Ends the input, and requires that every value is acknowledged, in order."""
        self._finishing.set()
        assert self.process.wait() == 0, f"the writer failed: {self.process.log()}"
        for thread in self._threads:
            thread.join(PATIENCE)
        assert len(self.indexes) == self.sent, f"{len(self.indexes)} indexes for {self.sent} values"
        assert self.indexes == sorted(set(self.indexes)), "indexes do not rise"

    def check(self, log: list[bytes]) -> None:
        """Each value is at its acknowledged index, and nowhere else."""
        for number, index in enumerate(self.indexes):
            assert log[index - 1] == self.value(number), \
                f"{self.value(number)[:40]!r} was given index {index}: {log[index - 1][:40]!r}"
        found = sum(value.startswith(self.prefix) for value in log)
        assert found == self.sent, f"the log has {found} of the {self.sent} values sent"
