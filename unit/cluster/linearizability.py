"""Decides whether a history of key-value operations is linearizable.

Keys are independent, so each is checked alone. The search is Wing and Gong's: try every operation
that may come next, and never visit the same (operations done, value) twice.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Iterable, Iterator, Optional, Union

Value = Optional[int]
Reply = Union[None, int, str]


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


def _may_come_next(answered: list[Operation], unknown: list[Operation], done: int) -> Iterator[int]:
    """Places in answered + unknown of those that began before any outstanding one ended."""
    horizon = math.inf
    first_outstanding = (~done & (done + 1)).bit_length() - 1
    ready = []
    for place in range(first_outstanding, len(answered)):
        if answered[place].start > horizon:
            break
        if not done >> place & 1:
            horizon = min(horizon, answered[place].end)
            ready.append(place)
    # The search takes the last first, and most unknown operations never happened.
    for place, operation in enumerate(unknown, len(answered)):
        if not done >> place & 1 and operation.start <= horizon:
            yield place
    yield from reversed(ready)


def _key_is_linearizable(history: list[Operation]) -> bool:
    answered = sorted((each for each in history if each.answered), key=lambda each: each.start)
    unknown = [each for each in history if not each.answered and each.command != "GET"]
    operations = answered + unknown
    bits: dict[Optional[Operation], int] = {each: 1 << at for at, each in enumerate(answered)}
    goal = (1 << len(answered)) - 1
    stack: list[tuple[int, Value]] = [(0, None)]
    seen = set(stack)
    while stack:
        done, value = stack.pop()
        if done & goal == goal:
            return True
        for place in _may_come_next(answered, unknown, done):
            operation = operations[place]
            if bits.get(operation.after, 0) & ~done:
                continue
            next_value, reply = apply(operation, value)
            fits = reply == operation.reply if operation.answered else next_value != value
            state = (done | 1 << place, next_value)
            if fits and state not in seen:
                seen.add(state)
                stack.append(state)
    return False


def violations(history: Iterable[Operation]) -> dict[str, list[Operation]]:
    """The keys whose operations fit no order, with those operations. Keys start absent."""
    by_key = defaultdict(list)
    for operation in history:
        by_key[operation.key].append(operation)
    return {key: each for key, each in by_key.items() if not _key_is_linearizable(each)}
