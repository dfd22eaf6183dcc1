"""Each shipped alert fires for its own fault, and for no other."""
import json
import re
import shutil
import subprocess

import pytest
from harness import SOURCE

RULES = SOURCE / "packaging/alerts.yml"
PEER = '{peer="1",role="replica"}'
# An hour of a healthy leader's samples, one a minute.
HEALTHY = {
    "is_leader": "1x60", "q2_alive": "1x60", "leader_stuck": "0x60", "survives_leader": "1x60",
    "diverged": "0x60", "stranded": "0x60", "lacks_state": "0x60", "store_failed": "0x60",
    "peer_up" + PEER: "1x60", "peer_voting" + PEER: "1x60", "peer_lag_values" + PEER: "50x60",
    'peer_up{peer="0",role="proposer"}': "1x60", 'peer_voting{peer="0",role="proposer"}': "0x60",
    "elections_total": "3x60", "store_bytes": "1000x60", "store_free_bytes": "9000-1x60",
    "tls_expiry_timestamp_seconds": "2592000x60", "tls_files_unusable": "0x60",
}
CASES = [
    (None, {}),
    (None, {"is_leader": "1x59 0", "survives_leader": "1x59 0"}),
    (None, {"survives_leader": "1x59 0", "peer_up" + PEER: "1x59 0"}),
    (None, {"peer_lag_values" + PEER: "900000-10000x60"}),
    ("NotChoosing", {"is_leader": "0x60", "survives_leader": "0x60"}),
    ("NotChoosing", {"q2_alive": "0x60"}),
    ("NotChoosing", {"leader_stuck": "1x60"}),
    ("WouldNotSurviveLeader", {"survives_leader": "0x60"}),
    ("Diverged", {"diverged": "0x59 1"}),
    ("StateMissing", {"stranded": "1x60"}),
    ("StateMissing", {"lacks_state": "1x60"}),
    ("StoreFailed", {"store_failed": "1x60"}),
    ("MemberDown", {"peer_up" + PEER: "0x60", "peer_voting" + PEER: "0x60"}),
    ("MemberNotVoting", {"peer_voting" + PEER: "0x60"}),
    ("MemberFallingBehind", {"peer_lag_values" + PEER: "0+1000x60"}),
    ("FrequentElections", {"elections_total": "0+1x60"}),
    ("DiskNearlyFull", {"store_free_bytes": "100x60"}),
    ("DiskFillingUp", {"store_free_bytes": "9000-100x60"}),
    ("CertificateExpiring", {"tls_expiry_timestamp_seconds": "500000x60"}),
    ("TlsFilesUnusable", {"tls_files_unusable": "1x60"}),
]


def scenario(alert, changes):
    def series(name):
        metric, _, labels = name.rstrip("}").partition("{")
        return f'fpaxos_{metric}{{job="log",instance="a",{labels}}}'

    firing = [{"labels": f'{{alertname="Fpaxos{alert}"}}', "value": 1}] if alert else []
    return {"interval": "1m",
            "input_series": [{"series": series(name), "values": values}
                             for name, values in (HEALTHY | changes).items()],
            "promql_expr_test": [{"expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                                  "eval_time": "60m", "exp_samples": firing}]}


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_sees_each_alert_fire(tmp_path):
    (tmp_path / "cases.yml").write_text(json.dumps(
        {"rule_files": [str(RULES)], "tests": [scenario(*case) for case in CASES]}))
    done = subprocess.run(["promtool", "test", "rules", tmp_path / "cases.yml"], text=True,
                          capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_has_a_case_a_remedy_and_real_metrics():
    rules = RULES.read_text()
    alerts = set(re.findall(r"alert: Fpaxos(\w+)", rules))
    assert alerts == {alert for alert, _ in CASES if alert}
    assert alerts == set(re.findall(r"`Fpaxos(\w+)`", (SOURCE / "docs/operations.md").read_text()))
    exported = set(re.findall(r'\(page, "(\w+)"', (SOURCE / "evpaxos/host/metrics.c").read_text()))
    assert set(re.findall(r"fpaxos_(\w+)", rules)) <= exported
