"""What a load generator reports, and statistics over repeated runs."""
import json
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from .errors import BenchError

LINE = re.compile(r"^(\d+) value/sec, .* avg (\d+) us\n", re.MULTILINE)


@dataclass
class Result:
    rate: float
    mean_ms: float | None = None
    p50_ms: float | None = None
    p99_ms: float | None = None
    stall_ms: float | None = None
    cores: float | None = None
    peak_mib: float | None = None
    p999_ms: float | None = None
    max_ms: float | None = None


def parse_summary(output: str) -> Result:
    """Reads the last line of `client --json`."""
    try:
        summary = json.loads(output.splitlines()[-1])
        ms = {key: summary["latency_us"][key] / 1e3 for key in summary["latency_us"]}
        stall = summary.get("max_stall_us")
        return Result(summary["values_per_sec"], ms["mean"], ms["p50"], ms["p99"],
                      None if stall is None else stall / 1e3,
                      p999_ms=ms.get("p999"), max_ms=ms.get("max"))
    except (IndexError, KeyError, TypeError, ValueError):
        raise BenchError("the client printed no summary") from None


def parse_rates(output: str) -> list[int]:
    """The values per second on each complete line of a client."""
    return [int(rate) for rate, _ in LINE.findall(output)]


def parse_latencies(output: str) -> list[float | None]:
    """The mean in ms on each line, or None where nothing was chosen."""
    return [int(mean) / 1e3 if int(rate) else None for rate, mean in LINE.findall(output)]


def parse_seconds(output: str, skipped: int, wanted: int) -> Result:
    """Sums up the line a second that LibPaxos3's client prints."""
    lines = [(int(count), int(mean)) for count, mean in LINE.findall(output)]
    lines = lines[skipped:skipped + wanted]
    values = sum(count for count, _ in lines)
    if values == 0:
        raise BenchError("delivered nothing")
    return Result(values / len(lines), sum(count * mean for count, mean in lines) / values / 1e3)


@dataclass(frozen=True)
class Spread:
    median: float
    low: float
    high: float


def spread(figures: Sequence[float | None]) -> Spread | None:
    known = [figure for figure in figures if figure is not None]
    return Spread(statistics.median(known), min(known), max(known)) if known else None


def median(figures: Sequence[float | None]) -> float | None:
    found = spread(figures)
    return found.median if found else None


def ratio(ours: Sequence[float | None], theirs: Sequence[float | None]) -> Spread | None:
    """Divides round by round, so that a drift of the machine cancels out."""
    return spread([one / other for one, other in zip(ours, theirs) if one is not None and other])
