"""Builds release 1.0.0 from the git history, once for each build directory."""
import fcntl
import os
import shutil
import subprocess
from pathlib import Path

from .process import BUILD, SOURCE, Argument, Programs

VERSION = "1.0.0"
COMMIT = "aec6a085e5bafec3ca5a1f235cc3adb12e837be6"
# FPAXOS_RELEASES lets several builds share one copy.
DIRECTORY = (SOURCE / os.environ.get("FPAXOS_RELEASES", BUILD)).resolve() / f"release-{VERSION}"
_PROGRAMS = "replica acceptor proposer learner client counter zone_picker kv paxosctl".split()


class NoHistory(Exception):
    """The source is an archive or a shallow clone."""


def _run(*command: Argument) -> None:
    done = subprocess.run([str(word) for word in command], text=True, capture_output=True)
    assert done.returncode == 0, f"{command}:\n{done.stdout}{done.stderr}"


def _extract(source: Path) -> None:
    if not (SOURCE / ".git").exists() or subprocess.run(
            ["git", "-C", SOURCE, "cat-file", "-e", COMMIT], capture_output=True).returncode:
        raise NoHistory(f"the git history lacks release {VERSION} (commit {COMMIT[:7]}); "
                        "use a full clone, or run 'git fetch --unshallow'")
    archive = source.with_suffix(".tar")
    source.mkdir(parents=True)
    _run("git", "-C", SOURCE, "archive", "-o", archive, COMMIT)
    _run("tar", "-xf", archive, "-C", source)
    archive.unlink()


def build_release() -> Programs:
    build, finished = DIRECTORY / "build", DIRECTORY / f"built-{COMMIT}"
    DIRECTORY.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{DIRECTORY}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not finished.exists():
            shutil.rmtree(DIRECTORY, ignore_errors=True)
            _extract(DIRECTORY / "source")
            # Unoptimized, which builds much faster. LD_LIBRARY_PATH overrides only the new tags.
            _run("cmake", "-S", DIRECTORY / "source", "-B", build, "-G", "Ninja",
                 "-DCMAKE_BUILD_TYPE=None", "-DBUILD_TESTING=OFF", "-DFPAXOS_INSTALL=OFF",
                 "-DCMAKE_EXE_LINKER_FLAGS=-Wl,--enable-new-dtags")
            _run("cmake", "--build", build, "-j", os.cpu_count() or 1, "--target", *_PROGRAMS)
            finished.touch()
    return Programs(build)
