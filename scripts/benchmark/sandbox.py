"""The processes and files of one run, none of which outlives it."""
import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from . import linux
from .errors import BenchError

Command = Sequence[object]


def start(command: Command, namespace: Path | None = None, stdin: int = subprocess.DEVNULL,
          stdout: int = subprocess.PIPE, stderr: int = subprocess.PIPE,
          environment: Mapping[str, str] | None = None) -> subprocess.Popen[str]:
    def prepare() -> None:
        if namespace:
            linux.enter(namespace)
        linux.die_with_parent()

    return subprocess.Popen([str(word) for word in command], stdin=stdin, stdout=stdout,
                            stderr=stderr, text=True, errors="replace", preexec_fn=prepare,
                            start_new_session=True, env={**os.environ, **(environment or {})})


def kill(process: subprocess.Popen[str]) -> None:
    if process.returncode is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@dataclass
class Process:
    name: str
    handle: subprocess.Popen[str]
    output_path: Path
    errors_path: Path

    @property
    def pid(self) -> int:
        return self.handle.pid

    def running(self) -> bool:
        return self.handle.poll() is None

    def output(self) -> str:
        return self.output_path.read_text(errors="replace")

    def failure(self) -> BenchError:
        lines = (self.errors_path.read_text(errors="replace") or self.output()).splitlines()
        status = self.handle.returncode
        how = f"died of signal {-status}" if status < 0 else f"ended with status {status}"
        return BenchError(": ".join([f"{self.name} {how}", *lines[-2:]]))

    def finish(self, seconds: float) -> str:
        """Waits for a successful end, and returns the output."""
        try:
            if self.handle.wait(seconds) != 0:
                raise self.failure()
        except subprocess.TimeoutExpired:
            raise BenchError(f"{self.name} did not end within {seconds:.0f} s") from None
        return self.output()


class Sandbox:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.processes: list[Process] = []

    def spawn(self, name: str, command: Command, namespace: Path | None = None,
              environment: Mapping[str, str] | None = None, stdin: Path | None = None) -> Process:
        paths = [self.directory / f"{len(self.processes)}.{kind}" for kind in ("out", "err")]
        with (open(stdin or os.devnull) as source, paths[0].open("w") as output,
              paths[1].open("w") as errors):
            handle = start(command, namespace, source.fileno(), output.fileno(), errors.fileno(),
                           environment)
        self.processes.append(Process(name, handle, paths[0], paths[1]))
        return self.processes[-1]


@contextlib.contextmanager
def sandbox() -> Iterator[Sandbox]:
    box = Sandbox(Path(tempfile.mkdtemp(prefix="fpaxos-bench-")))
    try:
        yield box
    finally:
        for process in box.processes:
            kill(process.handle)
        shutil.rmtree(box.directory)


def wait_until(condition: Callable[[], bool], what: str, seconds: float = 30,
               period: float = 0.005) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"waited {seconds:.0f} s for {what}")
        time.sleep(period)
