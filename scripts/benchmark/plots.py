"""One look for all plots."""
import contextlib
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

Axes = Any


def plain(text: str) -> str:
    """Keeps a user's text from being read as a formula."""
    return text.replace("$", r"\$")


@contextlib.contextmanager
def figure(path: Path, title: str, rows: int = 1, columns: int = 1) -> Iterator[list[Axes]]:
    """Gives the panels row by row. Their labelled lines share one legend."""
    # Imported late: scripts/deps may only just have installed it, and it starts threads, which
    # would keep this process from entering a user namespace.
    canvas = import_module("matplotlib.figure").Figure(figsize=(9, 1.2 + 2.7 * rows), dpi=90)
    panels = list(canvas.subplots(rows, columns, squeeze=False).flat)
    yield panels
    legend: dict[str, object] = {}
    for panel in panels:
        panel.grid(axis="y", alpha=0.3)
        panel.spines[["top", "right"]].set_visible(False)
        if panel.get_yscale() == "linear":
            panel.set_ylim(0, panel.get_ylim()[1] * 1.05)
            panel.yaxis.set_major_formatter("{x:,.10g}")
        handles, labels = panel.get_legend_handles_labels()
        legend.update(zip(labels, handles))
    canvas.suptitle(title)
    legend_inches = 0.25 * ((len(legend) + 2) // 3)
    if legend:
        canvas.legend(legend.values(), legend.keys(), loc="lower center", ncol=3, frameon=False,
                      fontsize=9)
    canvas.tight_layout(rect=(0, legend_inches / canvas.get_figheight(), 1, 1))
    canvas.savefig(path)
