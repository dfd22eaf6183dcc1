"""Child processes, which are only ever signalled by their id, and waiting on conditions."""
import contextlib
import os
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Callable, Mapping, NamedTuple, Optional, Sequence, TypeVar, Union

SOURCE = Path(__file__).resolve().parents[3]
BUILD = (SOURCE / os.environ.get("FPAXOS_BUILD", "build")).resolve()
# Seconds. Only a failing test waits this long, so it can be ample for a loaded machine.
PATIENCE = float(os.environ.get("FPAXOS_PATIENCE", "60"))
_CACHE = BUILD / "CMakeCache.txt"
SANITIZED = _CACHE.exists() and bool(re.search(r"FPAXOS_SANITIZE:\w+=\w", _CACHE.read_text()))

Argument = Union[str, int, Path]
Result = TypeVar("Result")

_SANITIZER_REPORT = re.compile(r"\w+Sanitizer|runtime error:")
# The kernel kills a child when the thread that started it ends, so one lasting thread starts all.
_STARTER = ThreadPoolExecutor(1)


class Programs(NamedTuple):
    """The sample programs of one build, and the build whose library they load, if it is another."""
    build: Path
    library_build: Optional[Path] = None

    def path(self, name: str) -> Path:
        return self.build / "sample" / name

    def command(self, name: str) -> list[Argument]:
        if not self.library_build:
            return [self.path(name)]
        return ["env", f"LD_LIBRARY_PATH={self.library_build / 'evpaxos'}", self.path(name)]


TODAY = Programs(BUILD)


def program(name: str) -> Path:
    return TODAY.path(name)


def wait_for(condition: Callable[[], Optional[Result]], what: str,
             patience: float = PATIENCE) -> Result:
    """Returns the condition's first true result."""
    deadline = time.monotonic() + patience
    pause = 0.005
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {patience:g} s in vain for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
    return result


def _stat(pid: int) -> list[str]:
    """The fields after the name: state, parent, process group and so on."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def running_in_group(group: int) -> list[int]:
    """Leaves out zombies: an orphan that has exited stays one for as long as init pleases."""
    running = []
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            state, _, its_group = _stat(pid)[:3]
            if int(its_group) == group and state != "Z":
                running.append(pid)
    return running


class Process:
    """Standard error goes to `stem`.log, and standard output to `stem`.out unless `piped`."""

    def __init__(self, stem: Path, command: Sequence[Argument], piped: bool = False,
                 environment: Optional[Mapping[str, str]] = None) -> None:
        self.log_path = Path(f"{stem}.log")
        self.output_path = Path(f"{stem}.out")
        self.paused = False
        self._killed = False
        words = ["setpriv", "--pdeathsig", "KILL", *map(str, command)]
        with self.log_path.open("wb") as log, self.output_path.open("wb") as output:
            self.popen: subprocess.Popen[bytes] = _STARTER.submit(lambda: subprocess.Popen(
                words, cwd=stem.parent, env={**os.environ, **(environment or {})},
                stdin=subprocess.PIPE if piped else subprocess.DEVNULL,
                stdout=subprocess.PIPE if piped else output, stderr=log,
                start_new_session=True)).result()

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def output(self) -> bytes:
        return self.output_path.read_bytes()

    def log_lines(self, pattern: str) -> list[str]:
        return [line for line in self.log().splitlines() if re.search(pattern, line, re.I)]

    def wait_for_log(self, pattern: str) -> str:
        return wait_for(lambda: self.log_lines(pattern), f"/{pattern}/ in {self.log_path}")[0]

    def wait(self) -> int:
        return self.popen.wait(PATIENCE)

    def converse(self, text: bytes) -> bytes:
        """Gives a piped process all its input, and returns all its output."""
        pipe, self.popen.stdin = self.popen.stdin, None

        def feed() -> None:  # in one write, where communicate() would make one for each page
            assert pipe
            with contextlib.suppress(BrokenPipeError), pipe:
                pipe.write(text)

        threading.Thread(target=feed, daemon=True).start()
        return self.popen.communicate(timeout=2 * PATIENCE)[0]

    def kill(self) -> None:
        if self.running:
            self._killed = True
            self.popen.kill()
            self.popen.wait()

    def ask_to_stop(self, signal_number: int = signal.SIGTERM) -> None:
        """A program that has only just been started would die of the signal."""
        self.resume()  # first: a SIGCONT during the exit would hang LeakSanitizer
        wait_for(lambda: not self.running or self._catches(signal_number), "a signal handler")
        self.popen.send_signal(signal_number)

    def _catches(self, signal_number: int) -> bool:
        return bool(int(self._status_field("SigCgt"), 16) >> (signal_number - 1) & 1)

    def _status_field(self, name: str) -> str:
        status = Path(f"/proc/{self.popen.pid}/status").read_text()
        return status.split(f"{name}:")[1].split()[0]

    def stop(self, signal_number: int = signal.SIGTERM) -> None:
        """Asks for a clean exit, and insists on one."""
        self.ask_to_stop(signal_number)
        assert self.wait() == 0, f"exit status {self.popen.returncode}: see {self.log_path}"

    def pause(self) -> None:
        self.popen.send_signal(signal.SIGSTOP)
        self.paused = True
        wait_for(lambda: _stat(self.popen.pid)[0] == "T", "the process to pause")

    def resume(self) -> None:
        self.popen.send_signal(signal.SIGCONT)
        self.paused = False

    def check(self) -> None:
        """Fails if the process crashed, or a sanitizer spoke."""
        log = self.log()
        assert not _SANITIZER_REPORT.search(log), f"{self.log_path}:\n{log[-8000:]}"
        status = self.popen.poll() or 0
        assert status >= 0 or self._killed, \
            f"died of {signal.Signals(-status).name}: {self.log_path}:\n{log[-2000:]}"

    def library(self) -> Path:
        """The libevpaxos that it has loaded."""
        maps = Path(f"/proc/{self.popen.pid}/maps")
        return Path(wait_for(lambda: re.search(r"/.*/libevpaxos\.so.*", maps.read_text()),
                             "the library to be loaded")[0])

    def peak_memory(self) -> int:
        """The most bytes that were ever resident."""
        return int(self._status_field("VmHWM")) * 1024

    def cpu_seconds(self) -> float:
        user, system = _stat(self.popen.pid)[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
