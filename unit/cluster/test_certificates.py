"""Certificates as real CAs issue, renew and revoke them."""
import itertools
import re
import signal
import subprocess
import time

import pytest

from harness import wait_for

HOLDERS = {"0": "replica-0", "1": "replica-1", "2": "replica-2", "client": "client"}
NEW_KEY = ["-config", "/dev/null", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
RENEWED = "uses the new TLS files"


def openssl(*arguments):
    return subprocess.run(["openssl", *map(str, arguments)], check=True, capture_output=True,
                          text=True).stdout


class Authority:
    def __init__(self, directory, name, parent=None, days=3650):
        self.directory = directory
        directory.mkdir()
        self.serials = itertools.count(1)
        self.pem, self.key = directory / "ca.pem", directory / "ca.key"
        self.intermediate = bool(parent)
        openssl("req", "-x509", *NEW_KEY, "-keyout", self.key, "-out", self.pem, "-days", days,
                "-subj", f"/CN={name}", "-addext", "basicConstraints=critical,CA:TRUE",
                *(parent.signing() if parent else []))
        self.text = self.pem.read_text()

    def signing(self):
        return ["-CA", self.pem, "-CAkey", self.key, "-set_serial", next(self.serials)]

    def issue(self, file, common_name=None, names=None, days=365):
        """Returns the two files' contents, by name."""
        pem, key = self.directory / f"{file}.pem", self.directory / f"{file}.key"
        openssl("req", "-x509", *NEW_KEY, "-keyout", key, "-out", pem, "-days", days, "-subj",
                f"/CN={common_name}" if common_name else "/O=example", *self.signing(),
                *(["-addext", f"subjectAltName={names}"] if names else []))
        pem.write_text(pem.read_text() + (self.text if self.intermediate else ""))
        return {path.name: path.read_text() for path in (pem, key)}

    def issue_all(self, days=365):
        files = {"ca.pem": self.text}
        for file, holder in HOLDERS.items():
            files |= self.issue(file, holder, days=days)
        return files

    def flags(self, file):
        return ["--tls-cert", self.directory / f"{file}.pem",
                "--tls-key", self.directory / f"{file}.key"]

    def revoke(self, pem):
        """Returns a list with that certificate alone."""
        index, config = self.directory / "index", self.directory / "config"
        index.write_text("")
        config.write_text(f"[ca]\ndefault_ca=own\n[own]\ndatabase={index}\ndefault_md=sha256\n")
        as_ca = ["ca", "-config", config, "-cert", self.pem, "-keyfile", self.key]
        openssl(*as_ca, "-revoke", pem)
        return openssl(*as_ca, "-gencrl", "-crldays", 1)


class Secret:
    """Files behind a symbolic link that is swapped, as Kubernetes mounts them."""

    def __init__(self, directory, files):
        self.directory, self.files, self.versions = directory, {}, itertools.count()
        self.path = directory / "current"
        self.lines = (f"tls-ca {self.path}/ca.pem\ntls-cert {self.path}/%i.pem\n"
                      f"tls-key {self.path}/%i.key\n")
        self.update(files)

    def update(self, files):
        self.files |= files
        version = self.directory / f"version{next(self.versions)}"
        version.mkdir()
        for name, text in self.files.items():
            (version / name).write_text(text)
        (self.directory / "next").symlink_to(version)
        (self.directory / "next").replace(self.path)


@pytest.fixture
def authority(tmp_path):
    serial = itertools.count()
    return lambda *args, **kwargs: Authority(tmp_path / f"ca{next(serial)}", *args, **kwargs)


def renewals(cluster):
    return [len(node.process.log_lines(RENEWED)) for node in cluster.nodes]


def wait_renewed(cluster, before):
    wait_for(lambda: all(now > then for now, then in zip(renewals(cluster), before)),
             "every node to read the new files")


def make_measured(make_cluster, size, settings):
    cluster = make_cluster(size, start=False)
    cluster.metrics_port = cluster.ports.reserve(size)
    cluster.configure(f"{settings}metrics-port {cluster.metrics_port}")
    cluster.start()
    cluster.wait_voting()
    return cluster


def metric(cluster, name):
    """At node 0."""
    with cluster.nodes[0].connect(cluster.metrics_port) as connection:
        connection.sendall(b"GET /metrics HTTP/1.1\r\n\r\n")
        page = connection.makefile().read()
    return int(re.search(rf"^fpaxos_{name} (\d+)$", page, re.MULTILINE)[1])


def assert_refused(cluster, cause, *flags):
    intruder = cluster.spawn("paxosctl", "tail", cluster.config, *flags)
    wait_for(lambda: any(node.process.log_lines(f"refused: .*{cause}") for node in cluster.nodes),
             f"/{cause}/")
    intruder.kill()
    assert not intruder.output()


def test_everything_is_replaced_under_load_without_a_restart(make_cluster, authority, tmp_path,
                                                             measured):
    old, new = authority("old"), authority("new")
    secret = Secret(tmp_path, old.issue_all())
    cluster = make_cluster(3, secret.lines)
    writer = cluster.writer(rate=1000)
    steps = [old.issue_all() | {"ca.pem": old.text + new.text},
             new.issue_all() | {"ca.pem": old.text + new.text}, {"ca.pem": new.text}]
    for files in steps:
        before = renewals(cluster)
        secret.update(files)
        for node in cluster.nodes:
            node.process.popen.send_signal(signal.SIGHUP)
        wait_renewed(cluster, before)
        writer.wait_progress()
    wait_for(lambda: any(node.process.log_lines("closed, since tls-ca has changed")
                         for node in cluster.nodes), "the old connections to end")
    writer.wait_progress(200)
    measured("stall", writer.take_stall())
    cluster.check_logs()
    assert not any(node.process.log_lines("refused") for node in cluster.nodes)
    assert_refused(cluster, "another CA", *old.flags("client"))


def test_bad_files_leave_the_old_ones_in_use(make_cluster, authority, tmp_path):
    ca, other = authority("ours"), authority("other")
    good = ca.issue_all()
    secret = Secret(tmp_path, good)
    cluster = make_measured(make_cluster, 3, secret.lines)
    as_another = ca.issue("2", "replica-1")
    damage = [("0.pem", good["0.pem"][:300], "cannot use tls-cert"),
              ("1.key", good["0.key"], "key values mismatch"),
              ("2.pem", as_another["2.pem"], 'needs one for "replica-2"')]
    (secret.path / "2.key").write_text(as_another["2.key"])
    for name, text, _ in damage:
        (secret.path / name).write_text(text)
    for node, (_, _, cause) in zip(cluster.nodes, damage):
        node.wait_for_log(f"error.*keeps the old TLS files in use: .*{cause}")
    assert metric(cluster, "tls_files_unusable") == 1
    assert cluster.submit([b"value"]) == [1]

    client = ["--tls-ca", ca.pem, *ca.flags("client")]
    for text in ["", ca.text + other.text[:300], other.text]:
        secret.update(good | {"ca.pem": text})
        cluster.ctl("submit", *client, stdin=b"value\n")
    assert not any(renewals(cluster))
    secret.update(good)
    cluster.submit([b"value"])
    wait_renewed(cluster, [0, 0, 0])
    assert metric(cluster, "tls_files_unusable") == 0


@pytest.mark.parametrize("ca_days, own_days, warns", [(3650, 5, 1), (5, 365, 1), (3650, 365, 0)])
def test_an_expiry_is_announced(make_cluster, authority, tmp_path, ca_days, own_days, warns):
    secret = Secret(tmp_path, authority("ours", days=ca_days).issue_all(own_days))
    cluster = make_measured(make_cluster, 1, secret.lines)
    node = cluster.nodes[0]
    assert len(node.process.log_lines("warning: tls-cert .* expires at 2")) == warns

    def days_left():
        return round((metric(cluster, "tls_expiry_timestamp_seconds") - time.time()) / 86400)

    assert days_left() == min(ca_days, own_days)
    secret.update(authority("next").issue_all(90))
    assert cluster.submit([b"value"]) == [1]
    assert days_left() == 90


def test_an_intermediate_alone_is_trusted(make_cluster, authority, tmp_path):
    root = authority("root")
    ours, sibling = authority("ours", root), authority("sibling", root)
    secret = Secret(tmp_path, ours.issue_all())
    cluster = make_cluster(3, secret.lines)
    assert cluster.submit([b"value"]) == [1]
    sibling.issue("operator", "operator")
    assert_refused(cluster, "another CA", *sibling.flags("operator"))
    secret.update({"ca.pem": ours.text + root.text})
    cluster.status()
    cluster.nodes[0].wait_for_log("other intermediates are trusted too")


def test_other_names_are_mapped_to_holders(make_cluster, authority, tmp_path):
    ca = authority("vault")
    files = {"ca.pem": ca.text} | ca.issue("client", names="DNS:Web.apps.test")
    for i in range(3):
        files |= ca.issue(i, names=f"DNS:log.test,DNS:log-{i}.log.test")
    cluster = make_cluster(3, Secret(tmp_path, files).lines
                           + "tls-name replica-%i log-%i.log.test\ntls-name client *.apps.test\n"
                           "tls-name operator spiffe://test/admin")
    assert cluster.submit([b"value"]) == [1]
    ca.issue("admin", "some person", "URI:spiffe://test/admin")
    cluster.ctl("transfer", cluster.others(cluster.leader())[0].id, *ca.flags("admin"))

    # The program checks its own certificate, so its file must know the name.
    ca.issue("stray", "operator", "DNS:a.b.apps.test")
    cluster.config.write_text(cluster.config.read_text() + "tls-name client a.b.apps.test")
    assert_refused(cluster, 'no tls-name line matches .*"a.b.apps.test"', *ca.flags("stray"))


def test_a_revoked_certificate_is_shut_out(make_cluster, authority, tmp_path):
    ca, namesake = authority("ours"), authority("ours")
    secret = Secret(tmp_path, ca.issue_all())
    namesake.issue("first", "client")  # with replica 0's issuer name and serial number
    secret.update({"ca.pem": ca.text + namesake.revoke(namesake.directory / "first.pem")})
    cluster = make_cluster(3, secret.lines)
    ca.issue("stolen", "client")
    thief = cluster.spawn("paxosctl", "tail", cluster.config, *ca.flags("stolen"))
    cluster.submit([b"before"])
    wait_for(thief.output, "the first value")
    secret.update({"ca.pem": ca.text + ca.revoke(ca.directory / "stolen.pem")})
    cluster.status()
    for node in cluster.nodes:
        node.wait_for_log("refused: .*certificate revoked")
    assert cluster.submit([b"after"]) == [2]
    assert_refused(cluster, "certificate revoked", *ca.flags("stolen"))
    assert b"after" not in thief.output()


def test_a_revoked_intermediate_is_shut_out(make_cluster, authority, tmp_path):
    root = authority("root")
    lost = authority("lost", root)
    secret = Secret(tmp_path, root.issue_all() | {"ca.pem": root.text + root.revoke(lost.pem)})
    cluster = make_cluster(1, secret.lines)
    assert cluster.submit([b"value"]) == [1]
    lost.issue("client", "client")
    assert_refused(cluster, "certificate revoked", *lost.flags("client"))
