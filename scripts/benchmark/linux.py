"""Network namespaces, and what the kernel knows about a process."""
import contextlib
import ctypes
import os
import re
import resource
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from .errors import BenchError

CLONE_NEWUSER, CLONE_NEWNET = 0x10000000, 0x40000000
PR_SET_PDEATHSIG = 1
CONGESTION_CONTROL = Path("/proc/sys/net/ipv4/tcp_congestion_control")
libc = ctypes.CDLL(None, use_errno=True)


def isolate() -> None:
    """Moves this process to a network of its own, where all ports are free and nothing leaks."""
    user, group = os.geteuid(), os.getegid()
    if libc.unshare(CLONE_NEWNET) != 0:
        try:
            if libc.unshare(CLONE_NEWUSER | CLONE_NEWNET) != 0:
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
            Path("/proc/self/setgroups").write_text("deny")
            Path("/proc/self/uid_map").write_text(f"0 {user} 1")
            Path("/proc/self/gid_map").write_text(f"0 {group} 1")
        except OSError as error:
            raise BenchError(f"cannot make a network namespace ({error.strerror}); "
                             "run as root, or allow user namespaces") from None
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True,
                   env={"PATH": "/usr/sbin:/sbin:/usr/bin:/bin"})


def enter(namespace: Path) -> None:
    with namespace.open("rb") as file:
        if libc.setns(file.fileno(), CLONE_NEWNET) != 0:
            raise BenchError(f"cannot enter {namespace}: {os.strerror(ctypes.get_errno())}")


@contextlib.contextmanager
def inside(namespace: Path) -> Iterator[None]:
    with open("/proc/self/ns/net", "rb") as home:
        enter(namespace)
        try:
            yield
        finally:
            enter(Path(f"/proc/self/fd/{home.fileno()}"))


def allow_all_descriptors() -> int:
    """For this process and its children. Returns how many that is."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    return most


def die_with_parent() -> None:
    libc.prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)


def cpu_seconds(pid: int) -> float:
    clock = ctypes.c_int()
    if libc.clock_getcpuclockid(pid, ctypes.byref(clock)) != 0:
        raise ProcessLookupError(pid)
    return time.clock_gettime(clock.value)


def peak_mib(pid: int) -> float:
    match = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    if not match:
        raise ProcessLookupError(pid)
    return int(match[1]) / 1024


def children(pid: int) -> list[int]:
    return [int(word) for word in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def listens(pid: int, port: int) -> bool:
    """Whether anything listens on that port in the network of that process."""
    with contextlib.suppress(OSError):
        table = Path(f"/proc/{pid}/net/tcp").read_text()
        return f":{port:04X} 00000000:0000 0A" in table
    return False


def disk_mib(directory: Path) -> float:
    blocks = 0
    for parent, _, names in os.walk(directory):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                blocks += Path(parent, name).stat().st_blocks
    return blocks * 512 / 2**20
