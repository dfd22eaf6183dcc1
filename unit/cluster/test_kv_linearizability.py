"""Histories of concurrent kv clients under faults are linearizable, thanks to the read barrier."""
import itertools
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.kv import KvClient, KvError
from harness.process import wait_for
from linearizability import Operation, violations

ROUNDS = int(os.environ.get("FPAXOS_KV_ROUNDS", "1"))
SEED = int(os.environ.get("FPAXOS_KV_SEED", "1"))


def perform(client, operations):
    """Sends one pipeline and records what comes of it. Raises OSError if the connection fails."""
    previous = {}
    for operation in operations:
        operation.after, previous[operation.key] = previous.get(operation.key), operation
        operation.start = time.monotonic()
    for operation in operations:
        words = {"SET": ["SET", operation.key, operation.argument],
                 "SETNX": ["SET", operation.key, operation.argument, "NX"]}
        client.send(*words.get(operation.command, [operation.command, operation.key]))
    for operation in operations:
        try:
            reply = client.receive()
        except KvError as error:
            assert str(error).startswith(("TRYAGAIN", "UNCERTAIN"))
            if str(error).startswith("TRYAGAIN"):
                operation.command = "GET"  # like an unanswered read, it must have no effect
            continue
        operation.reply = "OK" if reply == b"OK" else reply if reply is None else int(reply)
        operation.end = time.monotonic()


def start_kv(make_cluster, program="kv"):
    cluster = make_cluster(5, "quorum-2 2\nsnapshot-every 64kb", program="kv", network=True,
                           start=False)
    for node in cluster.nodes:
        node.program, node.arguments = program, ["--timeout", 0.5]
    cluster.start()
    cluster.wait_voting()
    return cluster


class Clients:
    """Two on each replica. They share three keys, which change to keep the search short."""

    def __init__(self, nodes):
        self.history = []
        self._answered = dict.fromkeys(nodes, 0)
        self._values = itertools.count(1000, 1000)
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(2 * len(nodes))
        self._runs = [self._pool.submit(self._run, node, random.Random(f"{SEED} {number}"))
                      for number, node in enumerate(2 * nodes)]

    def _draw(self, draw, reads_only):
        command = draw.choice(["GET"] if reads_only else ["GET", "SET", "SETNX", "DEL", "INCR"])
        return Operation(command, f"k{len(self.history) // 300 + draw.randrange(3)}",
                         next(self._values))

    def _run(self, node, draw):
        while not self._stop.wait(0.05):
            try:
                client = KvClient(node)
            except OSError:
                continue
            try:
                while not self._stop.wait(draw.random() / 200):
                    reads_only = draw.random() < 0.5
                    pipeline = [self._draw(draw, reads_only) for _ in range(draw.choice([1, 1, 3]))]
                    self.history += pipeline
                    perform(client, pipeline)
                    self._answered[node] += pipeline[-1].answered
            except OSError:
                pass
            client.close()

    def await_answers(self, nodes):
        before = dict(self._answered)
        wait_for(lambda: all(self._answered[node] >= before[node] + 50 for node in nodes),
                 f"answers from {nodes}")

    def stop(self):
        self._stop.set()

    def join(self):
        for run in self._runs:
            run.result()
        self._pool.shutdown()


def faults(cluster):
    """Each takes the leader and the others, strikes, and returns who must go on answering."""
    def kill_leader(leader, others):
        leader.kill()
        return others

    def pause_leader(leader, others):
        leader.pause()
        return others

    def isolate_leader(leader, others):
        cluster.network.partition([leader.host])
        return others

    def leave_leader_a_minority(leader, others):
        cluster.network.partition([leader.host, others[0].host])
        return [leader, others[0]]

    def pause_two_followers(leader, others):
        for node in others[:2]:
            node.pause()
        return [leader] + others[2:]

    def wipe_follower(leader, others):
        others[0].wipe()
        return [leader] + others[1:]

    def kill_all(leader, others):
        cluster.kill()
        return []

    return [kill_leader, pause_leader, isolate_leader, leave_leader_a_minority,
            pause_two_followers, wipe_follower, kill_all]


def mend(cluster):
    cluster.network.heal()
    for node in cluster.nodes:
        node.resume()
    cluster.start()


def test_histories_under_kills_pauses_and_partitions(make_cluster, measured):
    cluster = start_kv(make_cluster)
    draw = random.Random(SEED)
    schedule = faults(cluster) * ROUNDS
    draw.shuffle(schedule)
    clients = Clients(cluster.nodes)
    try:
        for fault in schedule:
            clients.await_answers(cluster.nodes)
            cluster.wait_voting()
            leader = cluster.leader()
            clients.await_answers(fault(leader, draw.sample(cluster.others(leader), 4)))
            mend(cluster)
        clients.await_answers(cluster.nodes)
    except BaseException:
        cluster.kill()
        raise
    finally:
        clients.stop()
        clients.join()
    assert not violations(clients.history)
    measured("answered", sum(each.answered for each in clients.history), "operations")
    measured("unanswered", sum(not each.answered for each in clients.history), "operations")


@pytest.mark.parametrize("program, linearizable",
                         [("kv", True), ("../unit/cluster/kv_without_barrier", False)],
                         ids=["with barrier", "without barrier"])
def test_deposed_leader_is_asked_to_read(make_cluster, program, linearizable):
    cluster = start_kv(make_cluster, program)
    leader = cluster.leader()
    history = []

    def answered(node, command, argument=None):
        history.append(Operation(command, "k", argument))
        perform(KvClient(node), history[-1:])
        return history[-1].answered

    wait_for(lambda: answered(leader, "SET", 1), "the first write")
    cluster.network.partition([leader.host])
    wait_for(lambda: answered(cluster.others(leader)[0], "SET", 2), "the second write")
    answered(leader, "GET")
    cluster.network.heal()
    wait_for(lambda: answered(leader, "GET"), "a read after the partition")
    assert (not violations(history)) == linearizable
