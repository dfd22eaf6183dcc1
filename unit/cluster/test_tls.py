"""Mutual TLS: a cluster works with it, and names the cause of each refusal."""
import contextlib
import socket
import ssl
import subprocess

import pytest

from harness import PATIENCE, SOURCE, wait_for

pytestmark = pytest.mark.quick


def make_ca(directory, *holders, days=365):
    """Returns the config lines."""
    return subprocess.run([SOURCE / "scripts/make-test-ca", "--days", str(days), directory,
                           *holders], check=True, capture_output=True, text=True).stdout


def holder(directory, name):
    return ["--tls-cert", directory / f"{name}.pem", "--tls-key", directory / f"{name}.key"]


@pytest.fixture(scope="session")
def ca(tmp_path_factory):
    directory = tmp_path_factory.mktemp("ca")
    (directory / "lines").write_text(make_ca(directory))
    return directory


@pytest.fixture
def cluster(make_cluster, ca):
    return make_cluster(3, (ca / "lines").read_text())


def wait_for_refusal(cluster, cause):
    wait_for(lambda: any(node.process.log_lines(cause) for node in cluster.nodes), f"/{cause}/")


def assert_submit_refused(cluster, cause, config, *arguments):
    submit = cluster.spawn("paxosctl", "submit", config, *arguments, piped=True)
    submit.popen.stdin.write(b"intruder\n")
    submit.popen.stdin.flush()
    wait_for_refusal(cluster, cause)
    submit.kill()
    assert cluster.submit([b"welcome"]) == [1]


def test_a_cluster_with_tls_survives_its_leader(cluster):
    writer = cluster.writer(rate=2000, size=1000)
    leader = cluster.leader()
    leader.kill()
    writer.wait_progress()
    leader.start()
    cluster.check_logs()


def test_a_plain_connection_is_refused(cluster):
    assert_submit_refused(cluster, "plain connection", cluster.write_config(cluster.nodes))


def test_another_ca_is_refused(cluster, tmp_path):
    make_ca(tmp_path / "other", "client")
    assert_submit_refused(cluster, "another CA", cluster.config,
                          *holder(tmp_path / "other", "client"))


def test_an_expired_certificate_is_refused(cluster, ca):
    make_ca(ca, "replica-7", days=0)
    assert_submit_refused(cluster, "expired", cluster.config, *holder(ca, "7"))


def test_a_client_certificate_cannot_pose_as_an_acceptor(cluster, ca):
    node = cluster.nodes[2]
    node.kill()
    node.shared_config = node.shared_config.replace("%i", "client")
    assert node.start().wait() == 1
    assert node.process.log_lines('names "client"')

    # Our own program will not even try, so a plain TLS server stands in for one that does.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(ca / "client.pem", ca / "client.key")
    cause = 'names "client", and only a member'
    with socket.create_server((node.host.address, node.port)) as listener:
        listener.settimeout(PATIENCE)

        def refused():
            with contextlib.suppress(OSError), listener.accept()[0] as connection:
                context.wrap_socket(connection, server_side=True).recv(1)
            return any(peer.process.log_lines(cause) for peer in cluster.others(node))

        wait_for(refused, "a peer to refuse the certificate")


def test_commands_need_an_operators_certificate(cluster, ca):
    target = cluster.others(cluster.leader())[0]
    cluster.ctl("transfer", target.id, "--timeout", 2, expect=1)
    wait_for_refusal(cluster, 'names "client", and only an operator')
    cluster.ctl("transfer", target.id, *holder(ca, "operator"))
    assert cluster.leader() is target


def test_the_ca_is_replaced_by_rolling_restarts(cluster, ca, tmp_path):
    new = tmp_path / "new"
    make_ca(new, "replica-0", "replica-1", "replica-2", "client")
    both = tmp_path / "both.pem"
    both.write_text((ca / "ca.pem").read_text() + (new / "ca.pem").read_text())
    for trusted, own in [(both, ca), (both, new), (new / "ca.pem", new)]:
        cluster.configure(f"tls-ca {trusted}\ntls-cert {own}/%i.pem\ntls-key {own}/%i.key")
        for node in cluster.nodes:
            node.stop()
            node.start()
            cluster.wait_voting()
    assert not any(life.log_lines("refused") for life in cluster.processes())
    assert_submit_refused(cluster, "another CA", cluster.config, *holder(ca, "client"))


@pytest.mark.parametrize("exposed, tls", [(True, False), (True, True), (False, False)])
def test_plain_text_beyond_loopback_gets_one_warning(make_cluster, ca, exposed, tls):
    cluster = make_cluster(1, (ca / "lines").read_text() if tls else "", network=exposed)
    assert cluster.submit([b"serving"]) == [1]
    assert len(cluster.nodes[0].process.log_lines("warning.*without TLS")) == (exposed and not tls)
