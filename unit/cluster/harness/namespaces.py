"""Namespaces without names, which end with the process that keeps them."""
import subprocess
from pathlib import Path


class Namespaces:
    """Runs the shell command `setup` in new ones, with `path` as its $0. Raises OSError with the
    command's output if that fails."""

    def __init__(self, kinds: list[str], setup: str, path: Path) -> None:
        self._keeper = subprocess.Popen(
            ["unshare", *kinds, "sh", "-c", f"{setup} && echo ready && exec cat", str(path)],
            text=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            start_new_session=True)
        assert self._keeper.stdout
        answer = self._keeper.stdout.readline().strip()
        if answer != "ready":
            self.close()
            raise OSError(answer)
        self.pid = self._keeper.pid
        self.prefix = ["nsenter", f"--target={self.pid}", *kinds]

    def close(self) -> None:
        self._keeper.communicate()
