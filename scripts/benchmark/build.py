"""Builds the programs under test."""
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from .errors import BenchError

ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Build:
    directory: Path

    @property
    def samples(self) -> Path:
        return self.directory / "sample"

    def tool(self, name: str) -> Path:
        return self.directory / "scripts" / f"bench_{name}"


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
            "replica", "client", "paxosctl", "kv", "bench_tools")
    return Build(directory)
