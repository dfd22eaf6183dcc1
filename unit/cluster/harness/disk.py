"""A node's disk, and the faults that disk_faults.c can give it."""
import contextlib
import os
import shutil
import struct
from pathlib import Path

from .namespaces import Namespaces
from .process import BUILD, wait_for

FULL, SYNC_FAILS, SYNC_HANGS = "full", "sync-fails", "sync-hangs"
SYNC_SLOW, BAD_BLOCK = "sync-slow", "bad-block"

_UNDO_RECORD = struct.Struct("=QQQ")


class Disk:
    def __init__(self, root: Path, faulty: bool) -> None:
        self.data = root / "data"
        self._root = root
        self._faulty = faulty
        self._faults = root / "faults"
        self._unsynced = root / "unsynced"
        for directory in (self.data, self._faults, self._unsynced):
            directory.mkdir(parents=True)

    def environment(self) -> dict[str, str]:
        if not self._faulty:
            return {}
        library = BUILD / "unit/cluster/libdisk_faults.so"
        assert library.exists(), f"{library} is not built"
        # Berkeley DB itself leaks a few hundred bytes when its disk fails.
        leaks = self._root / "known-leaks"
        leaks.write_text("leak:libdb-\n")
        return {"LD_PRELOAD": str(library), "DISK_FAULTS": str(self._root),
                "LSAN_OPTIONS": f"suppressions='{leaks}':print_suppressions=0",
                "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"}

    def inject(self, fault: str, files: str = "*") -> None:
        """Turns a fault on, for the files whose whole path matches the shell pattern."""
        assert self._faulty, "make the cluster with disk_faults=True"
        (self._faults / f"{fault}.struck").unlink(missing_ok=True)
        (self._faults / fault).write_text(files)

    def slow_syncs(self, seconds: float, files: str = "*") -> None:
        """Makes each sync take that much longer."""
        self._set_numbers(SYNC_SLOW, round(seconds * 1e6))
        self.inject(SYNC_SLOW, files)

    def break_block(self, path: Path, offset: int) -> None:
        """Reads of the 4 KiB there fail with EIO; in a map made from now on, they raise SIGBUS."""
        self._set_numbers(BAD_BLOCK, path.stat().st_ino, offset)
        self.inject(BAD_BLOCK)

    def _set_numbers(self, fault: str, *numbers: int) -> None:
        draft = self._faults / "draft"
        draft.write_bytes(struct.pack(f"={len(numbers)}Q", *numbers))
        draft.replace(self._faults / f"{fault}.numbers")

    def struck(self, fault: str) -> bool:
        return (self._faults / f"{fault}.struck").exists()

    def wait_struck(self, fault: str) -> None:
        wait_for(lambda: self.struck(fault), f"the fault '{fault}' to strike {self.data}")

    def mend(self) -> None:
        for fault in (FULL, SYNC_FAILS, SYNC_HANGS, SYNC_SLOW, BAD_BLOCK):
            (self._faults / fault).unlink(missing_ok=True)

    def files(self, pattern: str = "*") -> list[Path]:
        return sorted(path for path in self.data.rglob(pattern) if path.is_file())

    def wait_written(self, text: bytes) -> None:
        """A node may deliver what others chose well before its own store has it."""
        def written() -> bool:
            with contextlib.suppress(FileNotFoundError):
                return any(text in path.read_bytes() for path in self.files())
            return False

        wait_for(written, f"{text[:40]!r} to reach {self.data}")

    def used_bytes(self) -> int:
        total = 0
        for path in self.files():
            try:
                total += path.stat().st_blocks * 512
            except FileNotFoundError:
                continue
        return total

    def wipe(self) -> None:
        for directory in (self.data, self._unsynced):
            shutil.rmtree(directory)
            directory.mkdir()

    def drop_unsynced(self) -> int:
        """What a power cut does, once the process is dead. Returns how many writes were lost."""
        assert self._faulty, "make the cluster with disk_faults=True"
        lost = sum(_undo(path) for path in self._unsynced.glob("*.undo"))
        self.settle()
        return lost

    def settle(self) -> None:
        """Counts all that a dead process wrote as durable."""
        for path in self._unsynced.iterdir():
            path.unlink()


class VolumeUnavailable(Exception):
    """This user or kernel cannot mount a tmpfs in a mount namespace."""


class Volume:
    """A tmpfs over a directory, seen only by the commands that run under `prefix`.

    It lasts only while its keeper reads our pipe, so it cannot be left behind."""

    def __init__(self, directory: Path, size: int) -> None:
        try:
            self._namespaces = Namespaces(["--mount"], f'mount -t tmpfs -o size={size} volume "$0"',
                                          directory)
        except OSError as error:
            raise VolumeUnavailable(str(error)) from error
        self.prefix = self._namespaces.prefix
        self._inside = Path(f"/proc/{self._namespaces.pid}/root{directory}")

    def fill(self) -> None:
        """Takes what room is left, as another program might."""
        room = os.statvfs(self._inside)
        with (self._inside / "stranger").open("ab", buffering=0) as file:
            file.write(bytes(room.f_bavail * room.f_frsize))

    def close(self) -> None:
        self._namespaces.close()


def _undo(path: Path) -> int:
    journal = path.read_bytes()
    writes = []
    position = 0
    while position + _UNDO_RECORD.size <= len(journal):
        size, offset, length = _UNDO_RECORD.unpack_from(journal, position)
        position += _UNDO_RECORD.size + length
        if position <= len(journal):
            writes.append((size, offset, journal[position - length:position]))
    with path.with_suffix(".file").open("r+b") as file:
        for size, offset, old_bytes in reversed(writes):
            file.seek(offset)
            file.write(old_bytes)
            file.truncate(size)
    return len(writes)


def flip_bit(path: Path, offset: int, bit: int = 0) -> None:
    with path.open("r+b") as file:
        byte = os.pread(file.fileno(), 1, offset)[0]
        os.pwrite(file.fileno(), bytes([byte ^ 1 << bit]), offset)
