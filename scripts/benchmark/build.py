"""Builds the programs under test."""
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from .errors import BenchError

ROOT = Path(__file__).resolve().parents[2]
BASELINE = "baseline"


@dataclass(frozen=True)
class Build:
    directory: Path
    tools: Path  # the build whose measuring tools are used
    name: str = "fpaxos"

    @property
    def samples(self) -> Path:
        return self.directory / "sample"

    def tool(self, name: str) -> Path:
        return self.tools / "scripts" / f"bench_{name}"


def existing(directory: Path) -> Build:
    """An older release lacks some of the tools, and borrows them from a build of this source."""
    if not (directory / "sample/replica").exists():
        raise BenchError(f"{str(directory)!r} is no build of fpaxos: it has no sample/replica")
    for tools in (directory.resolve(), ROOT / "build-bench", ROOT / "build"):
        if (tools / "scripts/bench_load").exists():
            return Build(directory.resolve(), tools)
    raise BenchError(f"{str(directory)!r} lacks the measuring tools: build the target bench_tools "
                     "there, or in this source's build/")


def contenders(build: Build, baseline: Path | None) -> list[Build]:
    if not baseline:
        return [build]
    return [build, Build(existing(baseline).directory, build.tools, BASELINE)]


def quietly(*command: object) -> None:
    done = subprocess.run([str(word) for word in command], stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True, errors="replace")
    if done.returncode != 0:
        raise BenchError(f"{command[0]} failed:\n{done.stdout[-4000:]}")


def build_release() -> Build:
    if subprocess.run([ROOT / "scripts/deps", "bench"]).returncode != 0:
        raise BenchError("cannot install the dependencies")
    directory = ROOT / "build-bench"
    print(f"Building in {directory}", flush=True)
    launcher = "ccache" if shutil.which("ccache") else ""
    quietly("cmake", "-S", ROOT, "-B", directory, "-G", "Ninja", "-DCMAKE_BUILD_TYPE=Release",
            "-DBUILD_TESTING=OFF", f"-DCMAKE_C_COMPILER_LAUNCHER={launcher}")
    quietly("cmake", "--build", directory, "-j", os.cpu_count() or 1, "--target",
            "replica", "client", "paxosctl", "kv", "sql", "bench_tools")
    return Build(directory, directory)
