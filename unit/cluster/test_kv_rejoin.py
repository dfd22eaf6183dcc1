"""A wiped kv replica rejoins by snapshot under load. FPAXOS_KV_STATE_MIB sets the state's size."""
import itertools
import os
import random
import re
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from harness.kv import KvClient, KvError
from harness.process import PATIENCE, SANITIZED, wait_for

MIB = 1 << 20
STATE_BYTES = int(os.environ.get("FPAXOS_KV_STATE_MIB", "48")) * MIB
VALUE_BYTES = 64 << 10
KEYS = range(STATE_BYTES // VALUE_BYTES)
GROUPS = [KEYS[first:first + 16] for first in KEYS[::16]]
RESTORED = "restored a peer's snapshot"


def value_of(key):
    return random.Random(key).randbytes(256) * (VALUE_BYTES // 256)


def has_full_snapshot(node):
    sizes = re.findall(r"stored a snapshot .*\((\d+) bytes\)", node.process.log())
    return sizes and int(sizes[-1]) >= STATE_BYTES


def fill(cluster):
    """Writes all keys, again and again, until every replica has them in a snapshot."""
    client = KvClient(cluster.leader())
    for keys in itertools.chain(*[GROUPS] * 5):
        for key in keys:
            client.send("SET", key, value_of(key))
        for key in keys:
            assert client.receive() == b"OK"
        if all(map(has_full_snapshot, cluster.nodes)):
            break
    wait_for(lambda: all(map(has_full_snapshot, cluster.nodes)), "snapshots")
    wait_for(lambda: "trimmed" in cluster.ctl("tail", "--count", 1).stderr, "a trimmed log")


def check_state(node, counts):
    acknowledged = counts[-1]
    client = KvClient(node)
    assert int(client.call("GET", "count")) >= acknowledged
    for keys in GROUPS:
        client.socket.sendall(b"".join(b"GET %d\r\n" % key for key in keys))
        for key in keys:
            assert client.receive() == value_of(key)


class Counts(list):
    longest_wait = 0


@contextmanager
def load(nodes):
    """Increments a key all the while, through any of these nodes. Yields the replies."""
    stop, counts = threading.Event(), Counts()

    def increment():
        for node in itertools.takewhile(lambda _: not stop.is_set(), itertools.cycle(nodes)):
            with suppress(OSError, KvError), closing(KvClient(node)) as client:
                while not stop.is_set():
                    sent = time.monotonic()
                    client.socket.sendall(b"INCR count\r\n" * 20)
                    counts.extend(client.receive() for _ in range(20))
                    counts.longest_wait = max(counts.longest_wait, time.monotonic() - sent)

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(increment)
        try:
            wait_for(lambda: counts, "the load to start")
            yield counts
        finally:
            stop.set()
        running.result()
    assert all(earlier < later for earlier, later in zip(counts, counts[1:]))


def forget_peak_memory(node):
    Path(f"/proc/{node.process.popen.pid}/clear_refs").write_text("5")
    return node.process.peak_memory()


def pause_in_mid_transfer(node):
    for _ in range(10):
        node.wipe()
        process = node.start()
        deadline = time.monotonic() + PATIENCE
        while process.peak_memory() < STATE_BYTES // 2:
            assert time.monotonic() < deadline, "no transfer began"
            time.sleep(0.001)
        node.pause()
        if not process.log_lines(RESTORED):
            return
    raise AssertionError("every transfer was over before it could be paused")


def bytes_served(node):
    """The most that it has sent on one connection which another node made to it."""
    report = subprocess.check_output(["ss", "-Htin", f"src 127.0.0.1:{node.port}"], text=True)
    return max(map(int, re.findall(r"bytes_acked:(\d+)", report)), default=0)


def test_wiped_replica_rejoins_also_if_either_side_is_killed(make_cluster, measured):
    cluster = make_cluster(3, "snapshot-every 4mb", program="kv", start=False)
    for node in cluster.nodes:
        node.arguments = ["--timeout", PATIENCE]
    cluster.start()
    cluster.wait_voting()
    with load([cluster.leader()]) as counts:
        fill(cluster)
    measured("longest wait while filling and saving", counts.longest_wait)
    receiver = cluster.others(cluster.leader())[0]
    senders = cluster.others(receiver)

    with load(senders) as counts:
        before = {node: forget_peak_memory(node) for node in senders}
        receiver.wipe()
        began, first_count = time.monotonic(), counts[-1]
        receiver.start().wait_for_log(RESTORED)
        took = time.monotonic() - began
        measured("transfer", took, "s")
        measured("load meanwhile", (counts[-1] - first_count) / took, "INCR/s")
        measured("longest wait meanwhile", counts.longest_wait)
        check_state(receiver, counts)
        cluster.wait_voting()
        extra = {"receiver's peak beyond the state": receiver.process.peak_memory() - STATE_BYTES,
                 "sender's growth": max(node.process.peak_memory() - before[node]
                                        for node in senders)}
        for what, size in extra.items():
            measured(what, size / MIB, "MiB")
            assert SANITIZED or size < 128 * MIB

        pause_in_mid_transfer(receiver)
        receiver.kill()
        receiver.start()
        check_state(receiver, counts)
        cluster.wait_voting()

        pause_in_mid_transfer(receiver)
        sender = max(senders, key=bytes_served)
        sender.kill()
        receiver.resume()
        receiver.wait_for_log(RESTORED)
        sender.start()
        for node in cluster.nodes:
            check_state(node, counts)
        cluster.wait_voting()

    # A snapshot that took in later increments would have them counted twice.
    KvClient(receiver).call("INCR", "count")
    assert len({KvClient(node).call("GET", "count") for node in cluster.nodes}) == 1
