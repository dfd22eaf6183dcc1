"""`paxosctl plan`: against a brute force, and on the forms in which people save a matrix."""
import itertools
import json
import random
import re
import subprocess

import pytest

from harness import PATIENCE, SOURCE, program

REGIONS = (SOURCE / "config/five-regions.csv").read_text()


@pytest.fixture
def plan(tmp_path):
    def run(matrix, members, *arguments, lines=(), status=0):
        if not isinstance(matrix, (str, bytes)):
            matrix = "".join(",".join(map(str, row)) + "\n" for row in matrix)
        (tmp_path / "rtt.csv").write_bytes(matrix.encode() if isinstance(matrix, str) else matrix)
        replicas = [f"replica {id} 127.0.0.1 {9000 + id}" for id in range(members)]
        (tmp_path / "paxos.conf").write_text("\n".join([*replicas, *lines]))
        done = subprocess.run([program("paxosctl"), "plan", "paxos.conf", "--rtt", "rtt.csv",
                               *map(str, arguments)], cwd=tmp_path, capture_output=True, text=True,
                              timeout=PATIENCE)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout) if "--json" in arguments else done.stdout + done.stderr
    return run


def subsets(members):
    return [frozenset(chosen) for size in range(len(members) + 1)
            for chosen in itertools.combinations(members, size)]


class BruteForce:
    """One rule, as the list of all its quorums."""

    def __init__(self, rtt, clients, is_q2, announce=False, plain=False):
        self.rtt, self.clients, self.announce = rtt, clients, announce
        self.everyone = frozenset(range(len(rtt)))
        self.sets = subsets(self.everyone)
        self.q2s = {group for group in self.sets if is_q2(group)}
        self.q1s = self.q2s if plain else {group for group in self.sets
                                           if all(group & q2 for q2 in self.q2s)}

    def elects(self, up, announced):
        if not self.announce:
            return up in self.q1s and up in self.q2s
        return 2 * len(up) > len(self.rtt) and up & announced and (up in self.q1s or up in self.q2s)

    def survives(self, down):
        return all(self.elects(self.everyone - down, q2)
                   for q2 in (self.q2s if self.announce else [None]))

    def failures(self):
        return next(len(down) for down in self.sets if not self.survives(down)) - 1

    def lost_disks(self):
        return min(map(len, self.q2s | self.q1s if self.announce else self.q2s)) - 1

    def asked(self, leader, up):
        options = [q for q in self.q2s if q <= up] or [q for q in self.q1s
                                                       if q <= up and self.announce]
        return min(options, default=None,
                   key=lambda q: sorted((self.rtt[leader][id] for id in q), reverse=True))

    def latency(self, leader, up):
        """Follows each message."""
        def hop(source, destination):
            return self.rtt[source][destination] / 2

        times = []
        for client in self.clients:
            proposed = hop(client, leader)
            voted = {id: proposed + hop(leader, id) for id in self.asked(leader, up)}
            heard = [max(at + hop(id, leader) for id, at in voted.items()) + hop(leader, client)]
            if self.rtt[client][leader] > 2:
                heard.append(max(proposed + hop(leader, client),
                                 *(at + hop(id, client) for id, at in voted.items())))
            times.append(min(heard))
        return sum(times) / len(times)

    def after_losing(self, leader):
        up = self.everyone - {leader}
        if not self.elects(up, self.asked(leader, self.everyone)):
            return None
        return min(self.latency(successor, up) for successor in up)


def random_sites(chance, count):
    """No two round trips are within the sixteenth that a picker takes for noise."""
    spread = chance.choice([count, 100, 3])
    labels = [chance.randrange(spread) for _ in range(count)]
    near = chance.sample([round(0.2 * 1.15**step, 3) for step in range(23)], 21)
    far = chance.sample([round(8 * 1.15**step, 3) for step in range(28)], 21)
    rtt = [[0] * count for _ in range(count)]
    for one, other in itertools.combinations(range(count), 2):
        rtt[one][other] = rtt[other][one] = (near if labels[one] == labels[other] else far).pop()
    return rtt, {frozenset(id for id in range(count) if labels[id] == label) for label in labels}


def all_rules(count, zones):
    rules = {f"Q2 = {size}": lambda group, size=size: len(group) >= size
             for size in range(1, count + 1)}
    rules["majorities"] = rules[f"Q2 = {count // 2 + 1}"]
    for wanted in range(1, len(zones) + 1) if 1 < len(zones) < count else []:
        rules[f"most of {wanted} zone{'s' * (wanted > 1)}"] = lambda group, wanted=wanted: (
            sum(2 * len(group & zone) > len(zone) for zone in zones) >= wanted)
        rules[f"one each of {wanted} zones"] = lambda group, wanted=wanted: (
            sum(bool(group & zone) for zone in zones) >= wanted)
    return rules


@pytest.mark.parametrize("seed", range(36))
def test_every_figure_agrees_with_brute_force(plan, seed):
    chance = random.Random(seed)
    count = 2 + seed % 6
    rtt, zones = random_sites(chance, count)
    clients = chance.choices(range(count), k=chance.randint(1, 3))
    survive = chance.randint(0, (count - 1) // 2)
    answer = plan(rtt, count, "--json", "--survive", survive, "--clients",
                  ",".join(map(str, clients)), lines=[f"quorum-2 {count}"])
    rules = all_rules(count, zones)
    rules["as configured"] = rules[f"Q2 = {count}"]
    models = {(name, announce): BruteForce(rtt, clients, is_q2, announce, name == "majorities")
              for name, is_q2 in rules.items() for announce in (False, True)}
    failures = {key: model.failures() for key, model in models.items()}
    for entry in answer["plans"]:
        key, leader = (entry["rule"], entry["announce"]), entry["leader"]
        model, after = models[key], entry["after_leader_loss"]
        assert entry["commit_ms"] == pytest.approx(model.latency(leader, model.everyone), abs=1e-3)
        assert (after and after["commit_ms"]) == pytest.approx(model.after_losing(leader), abs=1e-3)
        assert (entry["failures"], entry["lost_disks"]) == (failures[key], model.lost_disks())
        assert entry["survives_zone"] == all(map(model.survives, zones))
    latencies = [entry["commit_ms"] for entry in answer["plans"]]
    assert latencies == sorted(latencies)
    assert answer["best"]["failures"] >= survive
    assert answer["best"]["commit_ms"] == pytest.approx(
        min(model.latency(leader, model.everyone) for key, model in models.items()
            for leader in range(count) if failures[key] >= survive), abs=1e-3)


def test_the_five_regions(plan):
    text = plan(REGIONS, 5, "--clients", "virginia")
    assert text in (SOURCE / "docs/quorums.md").read_text()
    assert "Q2 = 2, led by 4 (Virginia): 12.0 ms, against 62.0 for majorities" in text
    assert "\n    quorum-2 2\n" in text
    assert "plain majorities, led by 3" in plan(REGIONS, 5, "--clients", 4, "--survive", 2)
    assert "that takes 7 replicas" in plan(REGIONS, 5, "--survive", 3, status=1)


def test_the_printed_lines_are_a_config_that_survives_as_promised(plan, tmp_path):
    rtt = [[0 if one == other else 1 if one // 5 == other // 5 else 30 + one // 5 + other // 5
            for other in range(15)] for one in range(15)]
    text = plan(rtt, 15, "--clients", "0-4")
    assert "Zones: 0,1,2,3,4; 5,6,7,8,9; 10,11,12,13,14." in text
    assert "would not survive the loss of some zone. The best that would" in text
    plans = plan(rtt, 15, "--json")["plans"]
    members = (tmp_path / "paxos.conf").read_text()
    for entry in (entry for entry in plans if entry["leader"] == 0):
        (tmp_path / "planned.conf").write_text("\n".join([members, *entry["config"]]))
        analysis = json.loads(subprocess.check_output(
            [program("paxosctl"), "quorum", tmp_path / "planned.conf", "--json"]))
        assert analysis["failover"]["resilience"] == entry["failures"]
        assert analysis["announce"] == entry["announce"]


def test_only_a_proposer_leads(plan):
    lines = ["acceptor 1 127.0.0.1 9001", "acceptor 2 127.0.0.1 9002"]
    answer = plan("0,10,20\n10,0,30\n20,30,0", 1, "--json", "--survive", 0, lines=lines)
    assert {(entry["leader"], entry["failures"]) for entry in answer["plans"]} == {(0, 0)}


PLAIN = ",A,B,C\nA,0,10.5,20\nB,10.5,0,30\nC,20,30,0\n"
FORMS = {
    "bare": "0,10.5,20\n10.5,0,30\n20,30,0",
    "bare lower half": "0\n10.5,0\n20,30,0",
    "only a header": "A,B,C\n0,10.5,20\n10.5,0,30\n20,30,0",
    "only row names": "A,-,10.5,20\nB,10.5,-,30\nC,20,30,-",
    "ids": "id,0,1,2\n0,0,10.5,20\n1,10.5,0,30\n2,20,30,0",
    "ids out of order": ",0,1,2\n2,20,30,0\n0,0,10.5,20\n1,10.5,0,30",
    "columns out of order": "from,C,a,B\nA,20,0,10.5\nB,30,10.5,0\nC,0,20,30",
    "names last": "C,B,A\n20,10.5,0,A\n30,0,10.5,B\n0,30,20,C",
    "names last, titled": "A,B,C,site\n,10.5,20,A\n,,30,B\n,,,C",
    "other spellings": ",us-1,us-2,eu-1\nA,0,10.5,20\nB,10.5,0,30\nC,20,30,0",
    "both directions": ",A,B,C\nA,2.1,10,19\nB,11,1.7,30\nC,21,30,13",
    "zeros for a half": ",A,B,C\nA,0,10.5,20\nB,0,0,30\nC,0,0,0",
    "upper half": ",A,B,C\nA,,10.5,20\nB,,,30\nC,,,",
    "lower half": ",A,B,C\nA,,,\nB,10.5,,\nC,20,30,",
    "short lower half": ",A,B\nB,10.5\nC,20,30",
    "markdown": "| | B | C |\n|---|--:|---|\n| A | 10.5 | 20 |\n| B | | 30 |\n",
    "web page": "A\tB\tC\nA\t\u2014\t10.5ms\t20\u00a0ms\nB\t10.5 ms\tN/A\t0.03s\nC\t20\t30\t-",
    "columns": "   A  B  C\nA  0 ms  10.5 ms  20 ms\nB  10.5 0 30\nC  20 30 0",
    "german": "sep=;\r\nPing, in ms;;;\r\n;;;\r\n;A;B;C\r\nA;0;10,5;20\r\nB;10,500;0;30\r\n"
              "C;20;30;0\r\nQuelle: Messung;;;\r\n",
    "quotes and remarks": ',,"A, a",B,C,Notes\n,"A, a",0,"10,5",20,"a ""b""\nc"\n,B,10.5,0,30\n'
                          ",C,20,30,0\n",
    "utf-8 mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "code page": PLAIN.replace("A", "Z\u00fcrich").encode("cp1252"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_is_read_in_any_usual_form(plan, form):
    members = plan(FORMS[form], 3, "--json")["members"]
    assert [member["round_trips_ms"] for member in members] == [
        [0, 10.5, 20], [10.5, 0, 30], [20, 30, 0]]


@pytest.mark.parametrize("matrix, complaint", [
    ("", "has 0 sites, but the config has 3"),
    (REGIONS, r"5 sites \(Tokyo, .*Virginia\), but the config has 3"),
    (PLAIN.replace("30", ""), "no round trip between members 1 and 2: B and C"),
    (PLAIN.replace("30", "slow"), "rtt.csv:3: 'slow' is no round trip"),
    (PLAIN.replace("30", "-30"), "'-30' is no round trip"),
    (PLAIN.replace("30", "1e99"), "'1e99' is no round trip"),
    (PLAIN.replace("30", '"1,030"'), "decimal comma or a thousands separator"),
    (PLAIN.replace("C,20", '"C,20'), "rtt.csv:4: a quote is not closed"),
    ("20,10,0\n30,0,10\n0,30,20", "round trip to itself"),
    (b"PK\x03\x04\x00\x00", "is not text"),
    pytest.param("1," * 300 + "\n1,1", "over 255 rows or columns", id="wide"),
    pytest.param("1,1\n" * 300, "over 255 rows or columns", id="long"),
])
def test_a_bad_matrix_is_refused_with_the_cause(plan, matrix, complaint):
    assert re.search(complaint, plan(matrix, 3, status=1))


@pytest.mark.parametrize("clients", ["3", "", "0,,1", "2-1", "-1", "Paris"])
def test_clients_must_be_at_a_site(plan, clients):
    assert "--clients takes ids from 0 to 2" in plan(PLAIN, 3, "--clients", clients, status=2)


def test_a_name_stays_text(plan):
    matrix = PLAIN.replace("A", '"%s ""\\\x1b[2J"')
    assert plan(matrix, 3, "--json")["members"][0]["name"] == '%s "\\\\x1b[2J'
    assert "\x1b" not in plan(matrix, 3)


def test_a_running_cluster_gives_its_own_round_trips(make_cluster):
    cluster = make_cluster(3, store="memory")
    answer = json.loads(cluster.ctl("plan", "--json").stdout)
    for member in answer["members"]:
        assert [time > 0 for time in member["round_trips_ms"]] == [
            other != member["id"] for other in range(3)]
    assert answer["best"]["config"][-1].startswith(f"leader-prefer {answer['best']['leader']} ")
    cluster.nodes[2].kill()
    assert "member 2 does not answer" in cluster.ctl("plan", expect=1).stderr
