"""Gives each test its clusters, shows their logs when it fails, and lists what tests measured."""
import contextlib
import shutil

import pytest

from harness import Cluster, NetworkUnavailable

CLUSTERS = pytest.StashKey[list[Cluster]]()


@pytest.fixture
def make_cluster(request, tmp_path):
    """Takes Cluster's arguments after the directory. Starts the cluster unless start=False."""
    clusters = request.node.stash.setdefault(CLUSTERS, [])
    with contextlib.ExitStack() as stack:
        def make(*args, start=True, **kwargs):
            try:
                cluster = Cluster(tmp_path / f"cluster{len(clusters)}", *args, **kwargs)
            except NetworkUnavailable as reason:
                pytest.skip(str(reason))
            clusters.append(stack.enter_context(cluster))
            if start:
                cluster.start()
                cluster.wait_voting()
            return cluster

        yield make
    if not getattr(request.node, "failed", False):
        shutil.rmtree(tmp_path)


@pytest.fixture
def measured(record_property):
    """Records a figure for the summary. Tests assert no speed, since machines differ."""
    def record(what, figure, unit="ms"):
        record_property(what, f"{figure * 1000 if unit == 'ms' else figure:.4g} {unit}")
    return record


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if report.failed:
        item.failed = True
        for cluster in item.stash.get(CLUSTERS, []):
            report.sections.append((str(cluster.directory), cluster.recent_logs()))


def pytest_terminal_summary(terminalreporter):
    lines = [f"{report.head_line}: {what}: {figure}"
             for report in terminalreporter.stats.get("passed", [])
             for what, figure in report.user_properties]
    if lines:
        terminalreporter.section("measured")
        terminalreporter.line("\n".join(sorted(lines)))
