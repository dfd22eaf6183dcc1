"""A cluster of real processes, seen as its users see it: through paxosctl."""
import contextlib
import itertools
import json
import os
import signal
import subprocess
from pathlib import Path
from typing import Any, Callable, Iterable, Optional, Sequence

from .network import Host, Network, Ports
from .node import Node
from .process import PATIENCE, TODAY, Argument, Process, Programs, wait_for
from .writer import Writer

MIB = 1 << 20
STORE = os.environ.get("FPAXOS_STORE", "bdb")  # for the tests that name none


class Cluster:
    """`size` replicas, or that many acceptors if there are separate `proposers`.

    `settings` are config lines for all. `network` gives each node a namespace, for partitions.
    Leaving the `with` block stops every process, and fails if one crashed or exits uncleanly."""

    def __init__(self, directory: Path, size: int = 3, settings: str = "", *, store: str = STORE,
                 program: str = "replica", proposers: int = 0, network: bool = False,
                 disk_faults: bool = False, prints_values: bool = True,
                 programs: Programs = TODAY) -> None:
        self.directory = directory.resolve()
        self.directory.mkdir(parents=True)
        self.store = store
        self.programs = programs  # for clients, and for new machines
        self.ports = Ports()
        self.machines: list[Node] = []  # all that ever were, members or not
        self.writers: list[Writer] = []
        self.clients: list[Process] = []
        self._program = program
        self._disk_faults = disk_faults
        self._prints_values = prints_values
        self._serial = itertools.count()
        self._network = Network(self.directory) if network else None
        self.client_host = self._network.hub if self._network else Host()
        self.nodes = [self.new_node(i, "acceptor" if proposers else "replica") for i in range(size)]
        self.proposers = [self.new_node(i, "proposer") for i in range(proposers)] or self.nodes
        self.configure(settings)

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, failure: Optional[type[BaseException]], *_: object) -> None:
        with contextlib.ExitStack() as always:
            always.callback(self.ports.close)
            if self._network:
                always.callback(self._network.close)
            for process in self.processes():
                always.callback(process.kill)
            if not failure:
                self._shut_down()

    def _shut_down(self) -> None:
        running = [node for node in self.machines if node.running]
        for node in running:
            node.disk.mend()
            node.process.ask_to_stop()
        statuses = {node: node.process.wait() for node in running}
        for process in self.processes():
            process.check()
        assert not any(statuses.values()), f"unclean exits on SIGTERM: {statuses}"

    # Machines and their config

    @property
    def network(self) -> Network:
        assert self._network, "make the cluster with network=True"
        return self._network

    @property
    def members(self) -> list[Node]:
        return self.nodes + [node for node in self.proposers if node not in self.nodes]

    def new_node(self, node_id: int, role: str = "replica") -> Node:
        """A machine that is not a member yet."""
        node = Node(self.directory / f"m{len(self.machines)}-{role}{node_id}", role, node_id,
                    self._program if role == "replica" else role, self.store,
                    self._network.add_host() if self._network else Host(), self.ports,
                    self._disk_faults)
        node.programs = self.programs
        node.prints_values &= self._prints_values
        self.machines.append(node)
        return node

    def write_config(self, members: Iterable[Node], settings: str = "") -> Path:
        path = self.directory / f"paxos{next(self._serial)}.conf"
        path.write_text("".join(node.member_line() for node in members) + settings + "\n")
        return path

    def configure(self, settings: str, replicas: Optional[Sequence[Node]] = None) -> None:
        """Rewrites the clients' file, and each member's for its next start."""
        if replicas is not None:
            self.nodes = self.proposers = list(replicas)
        self.config = self.write_config(self.members, settings)
        for node in self.members:
            node.shared_config = self.config.read_text()

    def start(self, nodes: Optional[Iterable[Node]] = None) -> None:
        """By default, every member that is not running."""
        for node in [n for n in self.members if not n.running] if nodes is None else nodes:
            node.start()

    def kill(self, nodes: Optional[Iterable[Node]] = None) -> None:
        """All at once, so that the last cannot help to get over the loss of the first."""
        victims = list(self.members if nodes is None else nodes)
        for node in victims:
            node.process.popen.send_signal(signal.SIGSTOP)
        for node in victims:
            node.kill()

    def others(self, *nodes: Node) -> list[Node]:
        return [node for node in self.nodes if node not in nodes]

    # Clients

    def spawn(self, name: str, *arguments: Argument, piped: bool = False,
              host: Optional[Host] = None) -> Process:
        """Starts a sample program, by default on the clients' host."""
        stem = self.directory / f"{name}{next(self._serial)}"
        prefix = (host or self.client_host).prefix
        process = Process(stem, [*prefix, *self.programs.command(name), *arguments], piped)
        self.clients.append(process)
        return process

    def run(self, name: str, *arguments: Argument, stdin: bytes = b"",
            expect: Optional[int] = 0) -> "subprocess.CompletedProcess[str]":
        """Runs a sample program to its end. `expect` is its exit status, or None for any."""
        process = self.spawn(name, *arguments, piped=True)
        output = process.converse(stdin)
        process.check()
        done = subprocess.CompletedProcess(name, process.wait(), output.decode(), process.log())
        assert expect in (None, done.returncode), \
            f"{name} {arguments} exited with {done.returncode}: {done.stderr}"
        self.clients.remove(process)
        process.log_path.unlink()
        process.output_path.unlink()
        return done

    def ctl(self, command: str, *arguments: Argument, stdin: bytes = b"",
            expect: Optional[int] = 0) -> "subprocess.CompletedProcess[str]":
        return self.run("paxosctl", command, self.config, *arguments, stdin=stdin, expect=expect)

    def submit(self, values: Iterable[bytes]) -> list[int]:
        lines = b"".join(value + b"\n" for value in values)
        done = self.ctl("submit", "--timeout", int(PATIENCE), stdin=lines)
        return [int(index) for index in done.stdout.split()]

    def tail(self, count: int, first: int = 1) -> list[bytes]:
        done = self.ctl("tail", "--from", first, "--count", count, "--timeout", int(PATIENCE))
        lines = [line.split(b"\t", 1) for line in done.stdout.encode().splitlines()]
        assert [int(index) for index, _ in lines] == list(range(first, first + count))
        return [value for _, value in lines]

    def writer(self, rate: float = 200, size: int = 0) -> Writer:
        """Starts a writer, and waits until it is under way."""
        process = self.spawn("paxosctl", "submit", self.config, "--timeout", 3600, piped=True)
        writer = Writer(process, f"w{len(self.writers)}", rate, size)
        self.writers.append(writer)
        writer.wait_progress(1)
        writer.take_stall()
        return writer

    # Looking in

    def status(self) -> dict[str, Any]:
        self.assert_none_crashed()
        return dict(json.loads(self.ctl("status", "--json", expect=None).stdout))

    def node_statuses(self) -> dict[int, dict[str, Any]]:
        return {entry["id"]: entry for entry in self.status()["nodes"]}

    def wait_status(self, condition: Callable[[dict[str, Any]], object],
                    what: str) -> dict[str, Any]:
        """One look proves little: to it, a node that is slow to answer is down."""
        def fitting() -> Optional[dict[str, Any]]:
            status = self.status()
            return status if condition(status) else None

        return wait_for(fitting, what)

    def wait_up(self, nodes: Optional[Iterable[Node]] = None) -> dict[int, dict[str, Any]]:
        """Waits until these acceptors, by default all, answer. Returns their statuses by id."""
        ids = {node.id for node in (self.nodes if nodes is None else nodes)}
        status = self.wait_status(
            lambda status: ids <= {entry["id"] for entry in status["nodes"] if entry["up"]},
            f"{sorted(ids)} to be up")
        return {entry["id"]: entry for entry in status["nodes"] if entry["id"] in ids}

    def accept_requests(self) -> dict[int, int]:
        return {i: entry["accept_requests"] for i, entry in self.wait_up().items()}

    def leader(self, other_than: Optional[Node] = None) -> Node:
        """Waits until there is one."""
        def running_leader() -> Optional[Node]:
            leader = self.status()["leader"]
            return next((node for node in self.proposers
                         if node.id == leader and node.running and node is not other_than), None)

        return wait_for(running_leader, "a leader")

    def elections(self) -> int:
        """How many times so far a proposer has found itself the leader."""
        return sum(len(life.log_lines(f"proposer {node.id} leads"))
                   for node in self.proposers for life in node.lives)

    def wait_voting(self, nodes: Optional[Iterable[Node]] = None) -> None:
        """Waits for a leader, and until these acceptors, by default all, vote."""
        ids = {node.id for node in (self.nodes if nodes is None else nodes)}

        def all_vote(status: dict[str, Any]) -> bool:
            voting = {entry["id"] for entry in status["nodes"] if entry["up"] and entry["voting"]}
            return status["leader"] is not None and ids <= voting

        self.wait_status(all_vote, f"a leader, and votes from {sorted(ids)}")

    def wait_delivered(self, index: int, nodes: Iterable[Node]) -> None:
        ids = {node.id for node in nodes}
        wait_for(lambda: ids <= {i for i, entry in self.node_statuses().items()
                                 if entry["up"] and entry["delivered"] >= index},
                 f"{sorted(ids)} to deliver index {index}")

    def check_logs(self, count: int = 0) -> list[bytes]:
        """Finishes the writers, and returns the log up to their last value or `count`.

        It must hold what they were promised. Every running member must come to deliver it, and no
        replica, in any of its lives, may have delivered anything else."""
        for writer in self.writers:
            writer.finish()
        count = max([count] + [writer.indexes[-1] for writer in self.writers])
        log = self.tail(count)
        for writer in self.writers:
            writer.check(log)
        expected = b"".join(b"%d\t%s\n" % line for line in enumerate(log, 1))
        for node in self.nodes:
            if node.prints_values and node.running:
                wait_for(lambda: node.process.output_path.stat().st_size >= len(expected),
                         f"{node} to deliver {count} values")
        for life in (life for node in self.machines if node.prints_values for life in node.lives):
            agrees = expected.startswith(life.output()[:len(expected)])
            assert agrees, f"{life.output_path} differs from the log"
        return log

    def processes(self) -> list[Process]:
        return [life for node in self.machines for life in node.lives] + self.clients

    def assert_none_crashed(self) -> None:
        for node in self.machines:
            if node.lives and not node.running:
                node.process.check()

    def recent_logs(self, lines: int = 25) -> str:
        return "\n".join(f"--- {process.log_path.relative_to(self.directory)}\n"
                         + "\n".join(process.log().splitlines()[-lines:])
                         for process in self.processes() if process.log())
