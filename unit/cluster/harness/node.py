"""One machine of a cluster: its address, its disk, and the program that runs on it."""
import socket
from pathlib import Path
from typing import Optional

from .disk import Disk
from .network import Host, Ports
from .process import PATIENCE, TODAY, Argument, Process, wait_for


class Node:
    def __init__(self, directory: Path, role: str, node_id: int, program_name: str, store: str,
                 host: Host, ports: Ports, disk_faults: bool) -> None:
        self.directory = directory
        self.role = role
        self.id = node_id
        self.program = program_name
        self.programs = TODAY  # for its next start
        self.store = store
        self.host = host
        self.host_name: Optional[str] = None  # for config files, in place of the address
        self.port = ports.reserve()
        self.kv_port = ports.reserve() if program_name == "kv" else 0
        self.disk = Disk(directory, disk_faults)
        self.config = directory / "paxos.conf"
        self.shared_config = ""  # members and quorums, as this machine's file has them
        self.settings = ""  # config lines for this machine alone
        self.arguments: list[Argument] = []
        self.wrapper: list[Argument] = []  # a command to run the program under
        self.prints_values = program_name == "replica"
        self.lives: list[Process] = []

    def __repr__(self) -> str:
        return self.directory.name

    @property
    def process(self) -> Process:
        return self.lives[-1]

    @property
    def running(self) -> bool:
        return bool(self.lives) and self.process.running

    @property
    def store_directory(self) -> Path:
        return self.disk.data / f"store_{self.id}"

    def member_line(self) -> str:
        return f"{self.role} {self.id} {self.host_name or self.host.address} {self.port}\n"

    def write_config(self) -> Path:
        store = f"storage-backend {self.store}\n"
        if self.store != "memory":
            key = "storage-path" if self.store == "wal" else f"{self.store}-env-path"
            store += f"{key} {self.disk.data}/store\n"
        self.config.write_text(f"{self.shared_config}\n{store}{self.settings}\n")
        return self.config

    def start(self) -> Process:
        assert not self.running, f"{self} is running"
        command = [*self.host.prefix, *self.wrapper, *self.programs.command(self.program), self.id,
                   self.write_config(), *self.arguments]
        if self.prints_values:
            command.append("-v")
        if self.kv_port:
            command += ["--port", self.kv_port, "--bind", self.host.address]
        stem = self.directory / f"life{len(self.lives)}"
        self.lives.append(Process(stem, command, environment=self.disk.environment()))
        return self.process

    def kill(self) -> None:
        self.process.kill()

    def stop(self) -> None:
        self.process.stop()

    def pause(self) -> None:
        self.process.pause()

    def resume(self) -> None:
        self.process.resume()

    def wipe(self) -> None:
        self.kill()
        self.disk.wipe()

    def cut_power(self) -> int:
        self.kill()
        return self.disk.drop_unsynced()

    def wait_for_log(self, pattern: str) -> str:
        return self.process.wait_for_log(pattern)

    def wait_connect(self, port: Optional[int] = None, timeout: float = PATIENCE) -> socket.socket:
        """Waits for a program that is starting to listen, but not for one that has exited."""
        def connection() -> Optional[socket.socket]:
            try:
                return self.connect(port, timeout)
            except ConnectionRefusedError:
                if not self.running:
                    raise
                return None

        return wait_for(connection, f"{self} to listen")

    def connect(self, port: Optional[int] = None, timeout: float = PATIENCE) -> socket.socket:
        """A connection from this machine itself, so no partition is in its way."""
        return self.host.connect(self.host.address, port or self.port, timeout)
