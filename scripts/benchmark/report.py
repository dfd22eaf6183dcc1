"""Progress on the terminal, and tables as Markdown and CSV."""
import csv
import os
import platform
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .results import Spread

Cell = str | float | Spread | None
Row = Sequence[Cell]


def show(cell: Cell) -> str:
    if isinstance(cell, Spread):
        range_ = f" ({show(cell.low)} to {show(cell.high)})" if cell.low != cell.high else ""
        return show(cell.median) + range_
    if cell is None or isinstance(cell, str):
        return " ".join((cell or "").split())
    return f"{cell:,.0f}" if isinstance(cell, int) or cell >= 99.95 else f"{cell:#.3g}"


def markdown(header: Sequence[str], rows: Sequence[Row]) -> str:
    cells = [[re.sub(r"([\\|<\[`*])", r"\\\1", show(cell)) for cell in row]
             for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * width for width in widths])
    return "".join("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in cells)


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (f"{model[1] if model else platform.machine()}, cores: {len(os.sched_getaffinity(0))}, "
            f"Linux {platform.release().split('-')[0]}, load before the run: "
            f"{os.getloadavg()[0]:.1f}.")


@dataclass(frozen=True)
class Target:
    what: str
    figure: float | None
    at_least: float | None = None
    at_most: float | None = None

    def row(self) -> Row:
        bound = (f"at most {self.at_most:,g}" if self.at_least is None
                 else f"at least {self.at_least:,g}" if self.at_most is None
                 else f"{self.at_least:,g} to {self.at_most:,g}")
        met = (self.figure is not None and (self.at_least is None or self.figure >= self.at_least)
               and (self.at_most is None or self.figure <= self.at_most))
        return self.what, self.figure, bound, "met" if met else "MISSED"


class Report:
    """NAME.md, which grows as the figures come, and its CSV files and plots."""

    def __init__(self, directory: Path, name: str) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.directory, self.path = directory, directory / f"{name}.md"
        self.path.write_text("")
        self.say(describe_machine())

    def say(self, text: str) -> None:
        print(f"\n{text.rstrip()}\n", flush=True)
        with self.path.open("a") as file:
            file.write(text.rstrip() + "\n\n")

    def table(self, title: str, header: Sequence[str], rows: Sequence[Row]) -> None:
        """Leaves out empty columns."""
        used = [index for index in range(len(header)) if any(show(row[index]) for row in rows)]
        if used:
            cells = [[row[index] for index in used] for row in rows]
            self.say(f"### {title}\n\n" + markdown([header[index] for index in used], cells))

    def targets(self, targets: Sequence[Target]) -> None:
        self.table("Targets", ["what", "measured", "target", "result"],
                   [target.row() for target in targets])

    def csv(self, name: str, header: Sequence[str], rows: Sequence[Row]) -> None:
        with (self.directory / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(
                [round(cell, 4) if isinstance(cell, float) else cell for cell in row]
                for row in (header, *rows))


class Progress:
    def __init__(self, steps: int) -> None:
        self.steps, self.done, self.started = steps, 0, time.monotonic()

    def step(self, text: str) -> None:
        self.done += 1
        left = round((time.monotonic() - self.started) / self.done * (self.steps - self.done))
        print(f"[{self.done}/{self.steps}, {left // 60}:{left % 60:02} left] {text}", flush=True)
