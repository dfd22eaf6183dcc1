"""Decides whether a history of key-value operations is linearizable.

Keys are independent, so each is checked alone. The search is Wing and Gong's: try every operation
that may come next, and never visit the same (operations done, value) twice. An outage leaves many
writes unanswered, and their subsets are too many to try. So one is used only where a reply needs
it, and the orders that use the fewest come first.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Iterable, Iterator, Optional, Union

Value = Optional[int]
Reply = Union[None, int, str]
Used = frozenset["Operation"]  # unanswered writes that are taken to have happened

_MOST_STATES = 5_000_000


@dataclass(eq=False)
class Operation:
    """One command. While `end` is infinite its fate is unknown: it may yet take effect, or not."""

    command: str  # GET, SET, SETNX, DEL or INCR
    key: str
    argument: Value = None
    start: float = 0
    end: float = math.inf
    reply: Reply = None
    after: Optional["Operation"] = None  # the previous one on this key in the same pipeline

    @property
    def answered(self) -> bool:
        return self.end != math.inf


def apply(operation: Operation, value: Value) -> tuple[Value, Reply]:
    """The key's next value and the reply, as a single server would give them."""
    outcomes: dict[str, tuple[Value, Reply]] = {
        "GET": (value, value),
        "SET": (operation.argument, "OK"),
        "SETNX": (operation.argument, "OK") if value is None else (value, None),
        "DEL": (None, int(value is not None)),
        "INCR": ((value or 0) + 1, (value or 0) + 1),
    }
    return outcomes[operation.command]


def _only_reads(operation: Operation) -> bool:
    return operation.command == "GET" or \
        (operation.command, operation.reply) in [("SETNX", None), ("DEL", 0)]


def _fits(operation: Operation, value: Value) -> bool:
    return apply(operation, value)[1] == operation.reply


def _explanations(operation: Operation, value: Value, spare: list[Operation],
                  telling: set[Operation]) -> Iterator[tuple[list[Operation], Value]]:
    """The short runs of `spare` writes that lead to the reply, and the value after each run.

    A run is at most a DEL, a SET and some INCRs. Of writes that no reply tells apart, any does."""
    increments = [each for each in spare if each.command == "INCR"]
    others = {(each.command, each in telling and each): each for each in spare}
    delete = [each for each in others.values() if each.command == "DEL"]
    starts: list[tuple[list[Operation], Value]] = [([], value)]
    for write in others.values():
        if write.command == "SETNX" and value is not None:
            starts += [([each, write], write.argument) for each in delete]
        elif write.command != "INCR":
            starts.append(([write], apply(write, value)[0]))
    for run, start in starts:
        for count in range(len(increments) + 1):
            reached = (start or 0) + count if count else start
            if _fits(operation, reached):
                yield run + increments[:count], reached
                break


class _Search:
    """One key's history. `done` has a bit for each answered operation."""

    def __init__(self, history: list[Operation]) -> None:
        self.answered = sorted((each for each in history if each.answered),
                               key=lambda each: each.start)
        self.unknown = [each for each in history if not each.answered and each.command != "GET"]
        self.bits: dict[Optional[Operation], int] = {
            each: 1 << place for place, each in enumerate(self.answered)}
        numbers = {each.reply for each in self.answered if isinstance(each.reply, int)}
        self.telling = {each for each in self.unknown if each.command.startswith("SET") and any(
            0 <= number - (each.argument or 0) <= len(self.unknown) + 1 for number in numbers)}

    def _is_free(self, operation: Operation, done: int) -> bool:
        return not self.bits.get(operation.after, 0) & ~done

    def _may_come_next(self, done: int) -> tuple[list[Operation], float]:
        """Those that began before any outstanding one ended, and when that was."""
        horizon = math.inf
        first_outstanding = (~done & (done + 1)).bit_length() - 1
        ready = []
        for operation in self.answered[first_outstanding:]:
            if operation.start > horizon:
                break
            if not done & self.bits[operation]:
                horizon = min(horizon, operation.end)
                ready.append(operation)
        return [each for each in ready if self._is_free(each, done)], horizon

    def _steps(self, done: int, value: Value, used: Used) -> Iterator[tuple[int, Value, Used]]:
        ready, horizon = self._may_come_next(done)
        reads = [each for each in ready if _only_reads(each) and _fits(each, value)]
        spare = [each for each in self.unknown
                 if each not in used and each.start <= horizon and self._is_free(each, done)]
        for operation in reads[:1] or ready:  # to put off a read that fits never helps
            ways: Iterable[tuple[list[Operation], Value]] = [([], value)]
            if not _fits(operation, value):
                ways = _explanations(operation, value, spare, self.telling)
            for run, before in ways:
                yield done | self.bits[operation], apply(operation, before)[0], used.union(run)

    def succeeds(self) -> bool:
        goal = (1 << len(self.answered)) - 1
        visits: dict[tuple[int, Value], list[Used]] = defaultdict(list)
        stacks: dict[int, list[tuple[int, Value, Used]]] = {0: [(0, None, frozenset())]}
        for _ in range(_MOST_STATES):
            if not stacks:
                return False
            fewest = min(stacks)
            done, value, used = stacks[fewest].pop()
            if not stacks[fewest]:
                del stacks[fewest]
            if done == goal:
                return True
            if not any(earlier <= used for earlier in visits[done, value]):
                visits[done, value].append(used)
                for state in reversed(list(self._steps(done, value, used))):
                    stacks.setdefault(len(state[2]), []).append(state)
        raise RuntimeError(f"no verdict on {self.answered[0].key} after {_MOST_STATES} states")


def violations(history: Iterable[Operation]) -> dict[str, list[Operation]]:
    """The keys whose operations fit no order, with those operations. Keys start absent."""
    by_key = defaultdict(list)
    for operation in history:
        by_key[operation.key].append(operation)
    return {key: each for key, each in by_key.items() if not _Search(each).succeeds()}
