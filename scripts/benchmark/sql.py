"""single-row inserts into three sql replicas, whose logs and databases are synced"""
import argparse
import contextlib
import select
import socket
import time

from . import linux, options
from .build import Build
from .cluster import FIRST_KV_PORT, METRICS, Cluster
from .errors import BenchError
from .report import Progress, Report, Target, show
from .results import ratio, spread
from .sandbox import sandbox, wait_until

CREATE = b'{"sql": "CREATE TABLE t (id INTEGER PRIMARY KEY, name TEXT, amount INT)"}'
INSERT = b'{"sql": "INSERT INTO t (name, amount) VALUES (?, ?)", "params": ["a name", 42]}'
IN_FLIGHT = (1, 100)
PATIENCE_SECONDS = 30


class SqlCluster(Cluster):
    def command(self, id: int) -> list[object]:
        return [self.programs / "sql", id, self.config, self.box.directory / f"sql{id}.db",
                "--port", FIRST_KV_PORT + id]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=options.seconds, default=3, metavar="S",
                        help="for each load (default %(default)s)")
    options.add_repeats(parser)


def rate(port: int, body: bytes, in_flight: int, seconds: float) -> float:
    """Each connection has one request in flight, and sends at least one."""
    request = b"POST /execute HTTP/1.1\r\nHost: sql\r\nContent-Length: %d\r\n\r\n%s" % (
        len(body), body)
    with contextlib.ExitStack() as stack:
        poll = stack.enter_context(select.epoll())
        waiting = {}
        for _ in range(in_flight):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            waiting[connection.fileno()] = connection
            poll.register(connection, select.EPOLLIN)
        answers, started = 0, time.monotonic()
        for connection in waiting.values():
            connection.sendall(request)
        while waiting:
            if not (ready := poll.poll(PATIENCE_SECONDS)):
                raise BenchError(f"sql did not answer in {PATIENCE_SECONDS} s")
            for descriptor, _ in ready:
                connection = waiting[descriptor]
                answer = connection.recv(4096)
                while not answer.endswith(b"}\n") and (more := connection.recv(4096)):
                    answer += more
                if not answer.startswith(b"HTTP/1.1 200"):
                    raise BenchError(f"sql answered {answer[-200:]!r}")
                answers += 1
                if time.monotonic() - started < seconds:
                    connection.sendall(request)
                else:
                    poll.unregister(waiting.pop(descriptor))
        took = time.monotonic() - started
    return answers / took


def measure(args: argparse.Namespace, build: Build) -> tuple[list[float], int]:
    """The rates, and how many elections began meanwhile."""
    with sandbox() as box:
        cluster = SqlCluster(box, build.samples, 3,
                             {"storage-backend": "bdb", **METRICS, **dict(args.set)})
        cluster.start()
        leader = cluster.leader()
        port = FIRST_KV_PORT + leader
        wait_until(lambda: linux.listens(cluster.replicas[leader].pid, port), "sql to listen")
        rate(port, CREATE, 1, 0)
        elections = cluster.elections()
        rates = [rate(port, INSERT, in_flight, args.seconds) for in_flight in IN_FLIGHT]
        return rates, cluster.elections() - elections


def run(args: argparse.Namespace, build: Build, report: Report) -> bool:
    progress = Progress(args.repeats)
    few, many, elections = [], [], 0
    for _ in range(args.repeats):
        rates, new_elections = measure(args, build)
        few.append(rates[0])
        many.append(rates[1])
        elections += new_elections
        progress.step(f"{show(few[-1])} and {show(many[-1])} inserts/s")
    report.table(f"Inserts/s, {args.repeats} round(s)", ["in flight", "sql"],
                 list(zip(IN_FLIGHT, (spread(few), spread(many)))))
    gain = ratio(many, few)
    report.targets([Target("100 in flight / 1", gain.median if gain else None, at_least=10),
                    Target("elections", elections, at_most=0)])
    return True
