"""Where nodes live: on reserved loopback ports, or each in a network namespace of its own."""
import ctypes
import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Iterable, Optional

from .namespaces import Namespaces
from .process import PATIENCE

_CLONE_NEWNET = 0x40000000


class NetworkUnavailable(Exception):
    """This user or kernel cannot make network namespaces with nftables."""


class Ports:
    """Free ports, kept from everyone else even while their node is down.

    Each is bound but not listening. A server that sets SO_REUSEADDR can still listen on it."""

    def __init__(self) -> None:
        self._held: list[socket.socket] = []

    def reserve(self, count: int = 1) -> int:
        """Returns the first of `count` consecutive ports."""
        while True:
            first = self._hold(0)
            try:
                for port in range(first + 1, first + count):
                    self._hold(port)
                return first
            except (OSError, OverflowError):
                continue

    def _hold(self, port: int) -> int:
        holder = socket.socket()
        self._held.append(holder)
        holder.bind(("127.0.0.1", port))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        return int(holder.getsockname()[1])

    def close(self) -> None:
        for holder in self._held:
            holder.close()


class Host:
    """This machine, seen through its loopback interface."""

    def __init__(self) -> None:
        self.address = "127.0.0.1"
        self.prefix: list[str] = []  # runs a command on this host

    def new_socket(self) -> socket.socket:
        return socket.socket()

    def connect(self, address: str, port: int, timeout: float = PATIENCE) -> socket.socket:
        connection = self.new_socket()
        connection.settimeout(timeout)
        try:
            connection.connect((address, port))
        except OSError:
            connection.close()
            raise
        return connection


class Namespace(Host):
    """A host with no route to the outside, and its own /etc/hosts.

    It has no name, and lasts only while its keeper reads our pipe, so it cannot be left behind."""

    def __init__(self, address: str, hosts_file: Path) -> None:
        self.address = address
        self.hosts_file = hosts_file
        self._namespaces = Namespaces(
            ["--net", "--mount"], 'mount --bind "$0" /etc/hosts && ip link set lo up', hosts_file)
        self.pid, self.prefix = self._namespaces.pid, self._namespaces.prefix

    def run(self, *command: str, script: str = "") -> str:
        done = subprocess.run([*self.prefix, *command], input=script, text=True,
                              capture_output=True, timeout=PATIENCE)
        if done.returncode:
            raise OSError(f"{command[0]}: {done.stderr.strip()}")
        return done.stdout

    def ip(self, *commands: str) -> None:
        self.run("ip", "-batch", "-", script="\n".join(commands) + "\n")

    def drop(self, matches: Iterable[str]) -> None:
        """Silently drops the incoming packets that fit one of these nftables matches."""
        rules = "".join(f"add rule ip faults input {match} drop\n" for match in matches)
        self.run("nft", "-f", "-", script="add table ip faults\nadd chain ip faults input "
                 "{ type filter hook input priority 0; }\n" + rules)

    def new_socket(self) -> socket.socket:
        def enter_and_open() -> socket.socket:
            with open(f"/proc/{self.pid}/ns/net") as namespace:
                if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
                    raise OSError(os.strerror(ctypes.get_errno()))
            return socket.socket()

        with ThreadPoolExecutor(1) as visitor:  # only this thread changes its namespace
            return visitor.submit(enter_and_open).result()

    def close(self) -> None:
        self._namespaces.close()


class Network:
    """Namespaces on one bridge. Clients run on the hub, which partitions spare unless told."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._names = "127.0.0.1 localhost\n"
        self._hosts: list[Namespace] = []
        self._filtering: set[Namespace] = set()
        self._last_address = 0
        try:
            self.hub = self._new_namespace()
            self.hub.ip("link add name hub type bridge", "link set hub up",
                        f"address add {self.hub.address}/24 dev hub",
                        "link add name probe0 type veth peer name probe1", "link delete probe0")
            self.hub.drop([])
        except OSError as error:
            self.close()
            raise NetworkUnavailable(
                f"needs root, iproute2 and nftables to make network namespaces: {error}") from error

    def _new_address(self) -> str:
        self._last_address += 1
        return f"10.0.0.{self._last_address}"

    def _new_namespace(self) -> Namespace:
        hosts_file = self._directory / f"hosts{len(self._hosts)}"
        hosts_file.write_text(self._names)
        self._hosts.append(Namespace(self._new_address(), hosts_file))
        return self._hosts[-1]

    def add_host(self) -> Namespace:
        host = self._new_namespace()
        port = f"port{len(self._hosts)}"
        self.hub.ip(f"link add name {port} type veth peer name eth0 netns {host.pid}",
                    f"link set {port} master hub up")
        host.ip(f"address add {host.address}/24 dev eth0", "link set eth0 up")
        return host

    def renumber(self, host: Host) -> None:
        """Gives the host a new address. Nothing answers at the old one."""
        assert isinstance(host, Namespace)
        host.address = self._new_address()
        host.ip("address flush dev eth0", f"address add {host.address}/24 dev eth0")

    def set_names(self, names: dict[str, Host], own_address: Optional[str] = None) -> None:
        """With `own_address`, each host has that for its own name, as Debian sets one up."""
        self._names = "127.0.0.1 localhost\n" + "".join(
            f"{host.address} {name}\n" for name, host in names.items())
        for viewer in self._hosts:
            viewer.hosts_file.write_text(self._names.replace(
                f"\n{viewer.address} ", f"\n{own_address or viewer.address} "))

    def publish(self, host: Host, port: int, inner_port: int) -> None:
        """What comes to the host's `port` goes to `inner_port`, as behind docker -p."""
        assert isinstance(host, Namespace)
        try:
            host.run("nft", "-f", "-", script="add table ip ports\nadd chain ip ports published "
                     "{ type nat hook prerouting priority -100; }\nadd rule ip ports published "
                     f"tcp dport {port} dnat to {host.address}:{inner_port}\n")
        except OSError as error:
            raise NetworkUnavailable(f"needs the kernel's NAT: {error}") from error

    def _drop(self, host: Host, matches: Iterable[str]) -> None:
        assert isinstance(host, Namespace)
        self._filtering.add(host)
        host.drop(matches)

    def block(self, senders: Iterable[Host], receivers: Iterable[Host],
              only_data: bool = False) -> None:
        """Drops one direction. With `only_data` TCP's handshakes and acknowledgements still pass,
        so that the other direction goes on working."""
        sources = [sender.address for sender in senders]
        data = " tcp flags & psh == psh" if only_data else ""
        for receiver in receivers:
            self._drop(receiver, (f"ip saddr {source}{data}" for source in sources
                                  if source != receiver.address))

    def partition(self, side: Iterable[Host], other: Optional[Iterable[Host]] = None) -> None:
        """Cuts `side` from `other`, by default from all other hosts but the hub."""
        side = list(side)
        if other is None:
            other = [host for host in self._hosts if host not in side and host is not self.hub]
        other = list(other)
        self.block(side, other)
        self.block(other, side)

    def silence_connections(self, host: Host) -> int:
        """The host's open connections carry nothing from now on, as when a firewall forgets them.
        New ones work. Returns how many there were."""
        assert isinstance(host, Namespace)
        hosts = {each.address: each for each in self._hosts}
        connections = host.run("ss", "-Htn", "state", "established").splitlines()
        matches: dict[Namespace, list[str]] = {}
        for connection in connections:
            ends = [end.split(":") for end in connection.split()[2:4]]
            for (source, source_port), (target, target_port) in (ends, ends[::-1]):
                matches.setdefault(hosts[target], []).append(
                    f"ip saddr {source} tcp sport {source_port} tcp dport {target_port}")
        for receiver, its_matches in matches.items():
            self._drop(receiver, its_matches)
        return len(connections)

    def throttle(self, host: Host, megabits: int) -> None:
        """Limits what the host receives, for good."""
        assert isinstance(host, Namespace)
        try:
            self.hub.run("tc", "qdisc", "add", "dev", f"port{self._hosts.index(host) + 1}", "root",
                         "tbf", "rate", f"{megabits}mbit", "burst", "128kb", "latency", "50ms")
        except OSError as error:
            raise NetworkUnavailable(f"needs the kernel's tbf queue: {error}") from error

    def heal(self) -> None:
        while self._filtering:
            self._filtering.pop().run("nft", "flush", "table", "ip", "faults")

    def close(self) -> None:
        for host in self._hosts:
            host.close()
