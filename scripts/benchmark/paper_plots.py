"""The plots of the paper's experiments."""
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

from .paper_points import LIGHT, OUR_PAXOS, PUBLISHED, SATURATING, Point
from .plots import Axes, figure
from .results import Result

Results = dict[Point, Result]
MEASURES = {"rate": "requests/s", "mean_ms": "mean latency (ms)"}
OUR_COLOURS = {OUR_PAXOS: "C7", "fpaxos, random": "C0", "fpaxos, fastest": "C2",
               "fpaxos, balanced": "navy", "fpaxos, fixed": "C9", "fpaxos, all": "C8",
               "fpaxos, grid, random": "C4"}
PEER_COLOURS = ("C3", "C1", "C5", "C6")


def colour(series: str, results: Results) -> str:
    peers = list(dict.fromkeys(point.series for point in results if point.peer))
    return OUR_COLOURS.get(series) or PEER_COLOURS[peers.index(series) % len(PEER_COLOURS)]


def by_series(results: Results) -> dict[str, list[Point]]:
    groups: dict[str, list[Point]] = {}
    for point in results:
        groups.setdefault(point.series, []).append(point)
    return groups


def mark_published(panel: Axes, series: str, x: int, measure: str) -> None:
    point, result = PUBLISHED[series]
    panel.plot(x, getattr(result, measure), "*" if point.q2 else "X", color="black", markersize=10,
               label=series)


def against_q2(panel: Axes, results: Results, replicas: int, measure: str) -> None:
    for series, points in by_series(results).items():
        points = [point for point in points if point.replicas == replicas]
        figures = [getattr(results[point], measure) for point in points]
        style = {"color": colour(series, results), "label": series}
        sizes = [point.q2 for point in points]
        if sizes == [None]:
            panel.plot([1, replicas // 2 + 1], figures * 2, "--", **style)
        elif sizes:
            panel.plot(sizes, figures, "o-", **style)
    panel.set(xlabel=f"Q2, of {replicas} replicas", ylabel=MEASURES[measure],
              xticks=range(1, replicas // 2 + 2))


def clip_outliers(panel: Axes) -> None:
    """Lets a peer that all but stalls run off the top, rather than flatten the other lines."""
    heights = [height for line in panel.lines for height in line.get_ydata()]
    if heights:
        panel.set_ylim(top=1.05 * max(h for h in heights if h <= 4 * median(heights)))


def figure1(results: Results, title: str, path: Path) -> None:
    with figure(path, f"{title}, {LIGHT} in flight", columns=2) as panels:
        for panel, measure in zip(panels, MEASURES):
            for series, points in by_series(results).items():
                panel.plot([point.replicas for point in points],
                           [getattr(results[point], measure) for point in points], "o-",
                           color=colour(series, results), label=series)
            mark_published(panel, "paper: LibPaxos3", 8, measure)
            panel.set(xlabel="replicas", ylabel=MEASURES[measure], xticks=range(3, 15))


def figure4(results: Results, title: str, path: Path) -> None:
    with figure(path, f"{title}, {LIGHT} in flight", 2, 2) as panels:
        for row, measure in enumerate(MEASURES):
            against_q2(panels[2 * row], results, 5, measure)
            against_q2(panels[2 * row + 1], results, 8, measure)
            for series, (point, _) in PUBLISHED.items():
                mark_published(panels[2 * row + 1], series, point.q2_size, measure)
        for panel in panels[2:]:
            clip_outliers(panel)


def saturation(results: Results, title: str, path: Path) -> None:
    with figure(path, f"{title}, {SATURATING} in flight", columns=2) as panels:
        for panel, measure in zip(panels, MEASURES):
            against_q2(panel, results, 8, measure)


def grid(results: Results, title: str, path: Path) -> None:
    with figure(path, f"{title}, 20 replicas", columns=2) as panels:
        for panel, in_flight in zip(panels, (LIGHT, SATURATING)):
            for point, result in results.items():
                if point.in_flight == in_flight:
                    kind = "grid" if point.grid else "majority" if point.q2 else "Paxos"
                    bars = panel.bar(f"{kind}, Q2={point.q2_size}", result.rate, 0.6,
                                     color=colour(point.series, results), label=point.series)
                    panel.bar_label(bars, [f"{result.rate:,.0f}"])
            panel.set(xlabel=f"{in_flight} in flight", ylabel=MEASURES["rate"])


def timeline(times: Sequence[float], rates: Sequence[int], kills: dict[str, float], title: str,
             path: Path) -> None:
    with figure(path, title) as (panel,):
        panel.step(times, rates)
        for (what, at), style in zip(kills.items(), (":", "--")):
            panel.axvline(at, color="C3", linestyle=style, label=what)
        panel.set(xlabel="seconds", ylabel=MEASURES["rate"])


PLOTS: dict[str, Callable[[Results, str, Path], None]] = {
    "figure1": figure1, "figure4": figure4, "saturation": saturation, "grid": grid}
