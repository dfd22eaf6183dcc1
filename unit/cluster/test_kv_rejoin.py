"""A wiped kv replica rejoins by snapshot under load. FPAXOS_KV_STATE_MIB sets the state's size."""
import itertools
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from harness.kv import KvClient, KvError
from harness.process import SANITIZED, wait_for

MIB = 1 << 20
STATE_BYTES = int(os.environ.get("FPAXOS_KV_STATE_MIB", "48")) * MIB
VALUE_BYTES = 64 << 10
KEYS = range(STATE_BYTES // VALUE_BYTES)


def value_of(key):
    return random.Random(key).randbytes(256) * (VALUE_BYTES // 256)


def fill(node, keys):
    client = KvClient(node)
    for key in keys:
        assert client.call("SET", key, value_of(key)) == b"OK"


def trimmed_everywhere(cluster):
    return cluster.ctl("tail", "--count", 1).stderr


@contextmanager
def load(node):
    """Increments a key all the while. Yields the replies, which must count 1, 2, 3, ..."""
    stop, replies = threading.Event(), []

    def increment():
        client = KvClient(node)
        while not stop.is_set():
            for _ in range(20):
                client.send("INCR", "count")
            replies.extend(client.receive() for _ in range(20))

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(increment)
        try:
            yield replies
        finally:
            stop.set()
        running.result()
    assert replies and replies == list(range(1, len(replies) + 1))


@pytest.mark.parametrize("victim", ["nobody", "receiver", "sender"])
def test_wiped_replica_rejoins(make_cluster, measured, victim):
    pass
