"""scripts/bench: its arithmetic, and tiny runs that assert no speed."""
import contextlib
import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("FPAXOS_BUILD", ROOT / "build")).resolve()
sys.path.append(str(ROOT / "scripts"))

from benchmark import kv, linux, paper, report, results  # noqa: E402
from benchmark.errors import BenchError  # noqa: E402
from benchmark.paper_points import Outcome, Point  # noqa: E402
from benchmark.sandbox import wait_until  # noqa: E402


def line(rate, mean_us):
    return f"{rate} value/sec, 0.10 Mbps, latency min 1 us max 99999 us avg {mean_us} us\n"


def test_a_peers_latency_is_weighted_and_leaves_out_the_warm_up():
    output = "Connected\n" + line(7, 9000) + line(100, 1000) + line(300, 5000) + line(9, 9000)
    assert results.parse_seconds(output, 1, 2) == results.Result(200, 4)
    with pytest.raises(BenchError, match="delivered nothing"):
        results.parse_seconds(line(5, 1) + line(0, 0), 1, 1)


def test_a_half_written_line_is_not_counted():
    assert results.parse_rates(line(5, 1) + line(0, 0) + line(8, 1)[:-1]) == [5, 0]


@pytest.mark.parametrize("output", ["", line(1, 1), "{}", "[]"])
def test_a_missing_summary_is_an_error(output):
    with pytest.raises(BenchError):
        results.parse_summary(output)


def test_ratios_pair_the_rounds_and_skip_failures():
    assert results.ratio([1, 20, 9, None, 5], [2, 10, 3, 4, 0]) == results.Spread(2, 0.5, 3)
    assert results.ratio([None], [1]) is None


def test_a_target_is_missed_without_a_figure_or_beyond_its_bound():
    verdicts = [report.Target("", figure, 2, 3).row()[-1] for figure in (None, 1, 2, 3, 4)]
    assert verdicts == ["MISSED", "MISSED", "met", "met", "MISSED"]


def test_the_papers_targets_take_one_picker_of_ours():
    found = paper.targets({Point(8, 10, 4, "random"): Outcome(results.Result(250, 30)),
                           Point(8, 10, 4, "fastest"): Outcome(results.Result(290, 36)),
                           Point(5, 10, 4, "fastest"): Outcome(results.Result(999, 1))})
    assert [target.figure for target in found] == [290, 36]


def test_text_in_a_table_stays_in_its_cell():
    rows = report.markdown(["a", "b"], [["x|y\n<z>", 1234.5678]]).splitlines()
    assert rows[2:] == [r"| x\|y \<z> | 1,235 |"]


def test_redis_benchmark_must_report_every_command():
    output = '"test","rps"\n"SET","10.5"\n"GET","20"\n'
    assert kv.parse_rates(output + '"INCR","3"\n') == {"SET": 10.5, "GET": 20, "INCR": 3}
    with pytest.raises(BenchError):
        kv.parse_rates(output)


@pytest.fixture
def bench(tmp_path):
    if subprocess.run(["unshare", "--map-root-user", "--net", "true"]).returncode != 0:
        pytest.skip("cannot make a network namespace")
    (tmp_path / "scratch").mkdir()
    started = []

    def start(words):
        if words.startswith(("paper", "regions")) and not os.access("/dev/net/tun", os.W_OK):
            pytest.skip("cannot open /dev/net/tun")
        started.append(subprocess.Popen(
            [ROOT / "scripts/bench", *words.split(), "--build", BUILD, "--output", tmp_path,
             "--scratch", tmp_path / "scratch"]))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_star_delays_and_limits_what_crosses_it(bench, tmp_path):
    process = bench("paper --replicas 3 --q2 2 --picker random --in-flight 1 5000 --seconds 1")
    assert process.wait(120) == 0
    light, heavy = read_csv(tmp_path / "paper-points.csv")
    assert float(light["mean ms"]) >= 30
    assert 0 < float(heavy["busiest link %"]) <= 105
    assert 0 < float(heavy["requests/s"]) <= 10e6 / 8 / 64 + 5000


def test_local_writes_its_tables_and_plot(bench, tmp_path):
    process = bench("local --sizes 64 --in-flight 10 --stores memory --repeats 1 --seconds 0.3")
    assert process.wait(120) == 0
    rows = read_csv(tmp_path / "local.csv")
    assert [row["system"] for row in rows] == ["fpaxos", "limit"]
    assert all(float(row["rate"]) > 0 and float(row["peak_mib"]) > 0 for row in rows)
    assert "fpaxos, memory / limit, memory" in (tmp_path / "local.md").read_text()
    assert (tmp_path / "local-64.png").read_bytes().startswith(b"\x89PNG")
    assert not any((tmp_path / "scratch").iterdir())


def test_a_slow_disk_delays_a_failover_by_its_syncs(bench, tmp_path):
    assert bench("failover --only sync-0.1").wait(120) == 0
    assert float(read_csv(tmp_path / "failover.csv")[0]["seconds"]) >= 0.2  # a promise and a vote


def test_a_fixed_rate_is_timed_from_when_each_value_was_due(bench, tmp_path):
    process = bench("clients --only rate --rates 200 --stores memory --repeats 1 --seconds 2 "
                    "--warmup 0.01")
    loads = []

    def loading():
        loads[:] = [pid for pid in linux.children(process.pid)
                    if b"bench_load" in command_line(pid)]
        return any(path.read_text() == "ready\n" for path in tmp_path.glob("scratch/*/*.out"))

    wait_until(lambda: loading() and loads, "the load", 60)
    os.kill(loads[0], signal.SIGSTOP)
    time.sleep(0.5)
    os.kill(loads[0], signal.SIGCONT)
    assert process.wait(120) == 0
    assert float(read_csv(tmp_path / "clients-rate.csv")[0]["p99, ms"]) >= 400
    assert (tmp_path / "clients-rate.png").exists()


def test_regions_are_as_far_apart_as_the_matrix_says(bench, tmp_path):
    matrix = tmp_path / "matrix.csv"
    matrix.write_text(",a,$b$,c\na,0,60,40\n$b$,60,0,20\nc,40,20,0\n")
    process = bench(f"regions --only latency --replicas 3 --rtt {matrix} --settle 0.5 --seconds 1")
    assert process.wait(120) == 0
    rows = read_csv(tmp_path / "regions-latency.csv")
    assert [row["client in"] for row in rows] == ["a", "$b$", "c"]
    nearest = (40, 20, 20)  # whoever leads and is asked, a majority needs another region
    assert all(float(row["median ms"]) >= least for row, least in zip(rows, nearest))


def test_a_run_that_fails_fails_the_command(bench, tmp_path):
    assert bench("paper --replicas 3 --picker random --set no-such-key=1").wait(120) == 1
    assert "no-such-key" in read_csv(tmp_path / "paper-points.csv")[0]["note"]


def command_line(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_bytes()
    return b""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_an_interrupted_run(bench, tmp_path, number):
    process = bench("paper --replicas 3 --picker random --seconds 100")
    wait_until(lambda: any(b"--duration" in command_line(pid)
                           for pid in linux.children(process.pid)), "the client", 60)
    children = linux.children(process.pid)
    assert len(children) == 5
    process.send_signal(number)
    status = process.wait(30)
    wait_until(lambda: not any(map(command_line, children)), "the children to end")
    if number == signal.SIGINT:
        assert status == 130
        assert not any((tmp_path / "scratch").iterdir())
