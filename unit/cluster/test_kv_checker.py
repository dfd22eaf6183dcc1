"""The linearizability checker accepts what a single server could do, and nothing else."""

import itertools
import math
import random

import pytest

from linearizability import Operation, apply, violations

NEVER = math.inf


def history(*rows):
    return [Operation(command, "k", argument, start, end, reply)
            for command, argument, start, end, reply in rows]


GOOD = {
    "a read during a write sees the old value": [("SET", 1, 0, 9, "OK"), ("GET", None, 1, 2, None)],
    "a read during a write sees the new value": [("SET", 1, 0, 9, "OK"), ("GET", None, 1, 2, 1)],
    "an unanswered write never happens": [("SET", 1, 0, NEVER, None), ("GET", None, 5, 6, None)],
    "an unanswered write happens late": [
        ("SET", 1, 0, NEVER, None), ("SET", 2, 1, 2, "OK"), ("GET", None, 5, 6, 1)],
    "overlapping increments in either order": [("INCR", None, 0, 5, 2), ("INCR", None, 1, 6, 1)],
}

BAD = {
    "stale read": [("SET", 1, 0, 1, "OK"), ("SET", 2, 2, 3, "OK"), ("GET", None, 4, 5, 1)],
    "lost write": [("SET", 1, 0, 1, "OK"), ("GET", None, 2, 3, None)],
    "read from the future": [("GET", None, 0, 1, 1), ("SET", 1, 2, NEVER, None)],
    "new value, then old": [
        ("SET", 1, 0, 9, "OK"), ("GET", None, 1, 2, 1), ("GET", None, 3, 4, None)],
    "increment applied twice": [("INCR", None, 0, NEVER, None), ("GET", None, 1, 2, 2)],
    "lost update": [("INCR", None, 0, 5, 1), ("INCR", None, 0, 5, 1)],
    "two take one lock": [("SETNX", 1, 0, 5, "OK"), ("SETNX", 2, 0, 5, "OK")],
    "deleted twice": [("SET", 1, 0, 1, "OK"), ("DEL", None, 2, 5, 1), ("DEL", None, 2, 5, 1)],
}


@pytest.mark.parametrize("name", GOOD)
def test_accepts(name):
    assert not violations(history(*GOOD[name]))


@pytest.mark.parametrize("name", BAD)
def test_rejects(name):
    assert list(violations(history(*BAD[name]))) == ["k"]


def test_rejects_a_pipeline_that_ran_out_of_order():
    write, read = history(("SET", 1, 0, 5, "OK"), ("GET", None, 0, 5, None))
    assert not violations([write, read])
    read.after = write
    assert violations([write, read])


def outages(draw):
    """What one server would answer to six clients, of which it leaves many without a reply."""
    operations, value = [], None
    for now in range(600):
        operation = Operation(draw.choice(["GET", "SET", "SETNX", "DEL", "INCR"]), "k",
                              1000 * (now + 1), now - 3 * draw.random())
        answered = now % 200 < 160
        if answered or draw.random() < 0.3:
            value, reply = apply(operation, value)
        if answered:
            operation.end, operation.reply = now + 3 * draw.random(), reply
        operations.append(operation)
    return operations


@pytest.mark.parametrize("seed", range(5))
def test_many_unanswered_writes_still_get_a_verdict(seed):
    operations = outages(random.Random(seed))
    assert not violations(operations)
    overwritten = next(each for each in operations if each.command == "SET")
    assert violations(operations + history(("GET", None, 700, 701, overwritten.argument)))


def fits_in_this_order(order):
    value = None
    for place, operation in enumerate(order):
        value, reply = apply(operation, value)
        if operation.answered and reply != operation.reply:
            return False
        if any(later.end < operation.start for later in order[place:]):
            return False
    return True


def test_agrees_with_trying_every_order():
    draw = random.Random(1)
    verdicts = []
    for _ in range(1500):
        operations = []
        for _ in range(draw.randint(2, 5)):
            start = draw.randint(0, 6)
            operation = Operation(draw.choice(["GET", "SET", "SETNX", "DEL", "INCR"]), "k",
                                  draw.randint(1, 2), start, start + draw.choice([0, 2, 4, NEVER]))
            operation.reply = apply(operation, draw.choice([None, 1, 2]))[1]
            operations.append(operation)
        # An unanswered operation that never happened is one that comes last.
        verdicts.append(any(map(fits_in_this_order, itertools.permutations(operations))))
        assert verdicts[-1] == (not violations(operations)), operations
    assert 300 < sum(verdicts) < 1200
