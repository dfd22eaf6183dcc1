"""What docs/quorums.md says of the example configs is what paxosctl computes."""
import json
import re
import subprocess

from harness import SOURCE, program

MANUAL = (SOURCE / "docs/quorums.md").read_text()


def test_the_table_of_what_each_example_survives():
    rows = re.findall(r"^\| \[.*\]\(\.\./(config/.*?)\) \|[^|]*(.*)$", MANUAL, re.M)
    assert len(rows) == 10
    for path, cells in rows:
        report = json.loads(subprocess.check_output(
            [program("paxosctl"), "quorum", SOURCE / path, "--json"]))
        q1, q2, failover = report["q1"], report["q2"], report["failover"]
        assert [int(number) for number in re.findall(r"\d+", cells)] == [
            report["acceptors"], q1["min_size"], q2["min_size"], q2["resilience"],
            failover["resilience"], q2["min_size"] - 1], path


def test_the_picker_compiles():
    [code] = re.findall(r"^```c\n(.*?)^```", MANUAL, re.M | re.S)
    subprocess.run(["cc", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", "-x", "c", "-I",
                    SOURCE / "evpaxos/include", "-"], input=code, text=True, check=True)
