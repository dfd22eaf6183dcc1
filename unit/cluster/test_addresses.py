"""Addresses as containers and distributions have them."""
import time

import pytest

from harness import NetworkUnavailable, wait_for

METRICS_PORT = 9100


@pytest.fixture
def named(make_cluster):
    """Three members that have yet to start, and their names, which resolve nowhere yet."""
    cluster = make_cluster(3, network=True, start=False)
    for node in cluster.nodes:
        node.host_name = f"node{node.id}.test"
    cluster.configure(f"metrics-port {METRICS_PORT}")
    return cluster, {node.host_name: node.host for node in cluster.nodes}


def listening(node):
    return {line.split()[3] for line in node.host.run("ss", "-Hltn").splitlines()}


def wait_for_metrics(node):
    address = f"{node.host.address}:{METRICS_PORT + node.id}"
    wait_for(lambda: address in listening(node), f"metrics on {address}")


@pytest.mark.quick
def test_each_machine_maps_its_own_name_to_loopback(named):
    cluster, names = named
    cluster.network.set_names(names, own_address="127.0.1.1")
    cluster.start()
    cluster.wait_voting()
    assert cluster.submit([b"value"]) == [1]
    for node in cluster.nodes:
        assert node.process.log_lines(f"is 127.0.1.1 here.*also listens on {node.host.address}")
        assert node.process.log_lines("without TLS")
        wait_for_metrics(node)


def test_a_cluster_on_one_machine_stays_on_loopback(make_cluster):
    cluster = make_cluster(3, network=True, start=False)
    machine = cluster.client_host = cluster.nodes[0].host
    for node in cluster.nodes:
        node.host, node.host_name = machine, f"node{node.id}.test"
    machine.hosts_file.write_text("127.0.1.1 node0.test node1.test node2.test\n")
    cluster.configure("")
    cluster.start()
    for node in cluster.nodes:
        node.wait_for_log("only this machine can reach it")
    assert cluster.submit([b"value"]) == [1]
    assert listening(node) == {f"127.0.1.1:{node.port}" for node in cluster.nodes}


@pytest.mark.parametrize("stale", [False, True])
def test_members_start_before_their_names_are_right(named, stale):
    cluster, names = named
    if stale:
        hosts = list(names.values())
        cluster.network.set_names(dict(zip(names, hosts[1:] + hosts[:1])))
    cluster.start()
    for node in cluster.nodes:
        node.wait_for_log(f"waiting to listen on {node.host_name}:{node.port}: "
                          + (".* is not an address of this machine" if stale else ""))
    cluster.network.set_names(names)
    cluster.wait_voting()
    assert cluster.submit([b"value"]) == [1]
    for node in cluster.nodes:
        wait_for_metrics(node)


def test_a_numeric_address_of_another_machine_is_an_error(make_cluster):
    cluster = make_cluster(2, network=True, start=False)
    node, other = cluster.nodes
    node.host = other.host
    assert node.start().wait() == 1
    assert node.process.log_lines("cannot listen.*not an address of this machine")


def test_members_listen_behind_published_ports(make_cluster):
    cluster = make_cluster(3, "listen-address 0.0.0.0\nlisten-port 8800", network=True, start=False)
    for node in cluster.nodes:
        try:
            cluster.network.publish(node.host, node.port, 8800)
        except NetworkUnavailable as reason:
            pytest.skip(str(reason))
    cluster.start()
    cluster.wait_voting()
    assert cluster.submit([b"value"]) == [1]
    assert all(listening(node) == {"0.0.0.0:8800"} for node in cluster.nodes)


def test_a_node_and_check_warn_of_a_path_that_the_backend_ignores(make_cluster):
    cluster = make_cluster(1, "bdb-env-path /var/lib/unused", store="lmdb")
    node = cluster.nodes[0]
    warning = "bdb-env-path is ignored"
    assert node.process.log_lines(warning)
    shipped = cluster.write_config([node], "storage-backend lmdb\nbdb-env-path /var/lib/unused")
    said = cluster.run("paxosctl", "check", shipped).stderr
    assert warning in said and "under /tmp, a temporary directory" in said


def test_members_restart_on_each_others_addresses_while_names_are_stale(named):
    cluster, names = named
    cluster.network.set_names(names)
    for node in cluster.nodes:  # one port for all, as in containers
        node.port = cluster.nodes[0].port
    cluster.configure("listen-address 0.0.0.0")
    cluster.start()
    cluster.wait_voting()
    assert cluster.submit([b"before"]) == [1]
    cluster.kill()
    hosts = list(names.values())
    for node, host in zip(cluster.nodes, hosts[1:] + hosts[:1]):
        node.host = host
    cluster.start()
    for node in cluster.nodes:
        node.wait_connect().close()
    time.sleep(1)  # for each to connect to the wrong members
    cluster.network.set_names({node.host_name: node.host for node in cluster.nodes})
    assert cluster.submit([b"after"]) == [2]
    cluster.wait_voting()
    assert cluster.check_logs(2) == [b"before", b"after"]


def joined_and_stopped(make_cluster, **options):
    """A cluster whose stored addresses override its members' files."""
    cluster = make_cluster(3, network=True, **options)
    assert cluster.submit([b"before"]) == [1]
    cluster.submit([b"next"])  # with which each store learns that the first is chosen
    for node in cluster.nodes:
        node.disk.wait_written(b"next")
    for node in cluster.members:
        node.settings = "join yes"
    cluster.kill()
    return cluster


@pytest.mark.parametrize("swap", [False, True])
def test_members_that_joined_move_to_the_addresses_in_the_file(make_cluster, swap):
    cluster = joined_and_stopped(make_cluster)
    places = [(node.host, node.port) for node in cluster.nodes]
    for node, place in zip(cluster.nodes, places[1:] + places[:1]):
        if swap:
            node.host, node.port = place
        else:
            cluster.network.renumber(node.host)
    cluster.configure("")
    cluster.start()
    assert cluster.submit([b"after"]) == [3]
    cluster.wait_voting()
    cluster.ctl("reconfigure", cluster.config, "--timeout", 60)
    assert cluster.check_logs(3) == [b"before", b"next", b"after"]


def test_members_are_renamed_one_at_a_time(make_cluster):
    cluster = make_cluster(3)
    assert cluster.submit([b"a"]) == [1]
    for node in cluster.nodes:
        node.host_name = "localhost"
    refusal = cluster.ctl("reconfigure", cluster.write_config(cluster.nodes, "join yes"), expect=1)
    assert "members 0,1,2 lead to the present ones" in refusal.stderr
    for node in cluster.nodes:
        node.host_name = None
    for node in cluster.nodes:
        node.host_name = "localhost"
        target = cluster.write_config(cluster.nodes, "join yes")
        cluster.ctl("reconfigure", target)
        node.stop()
        node.shared_config = target.read_text()
        node.start()
        cluster.wait_voting()
    assert cluster.submit([b"b"]) == [2]


def test_all_proposers_move_and_the_acceptors_stay(make_cluster):
    cluster = joined_and_stopped(make_cluster, proposers=2)
    for node in cluster.proposers:
        cluster.network.renumber(node.host)
    cluster.configure("")
    cluster.start()
    assert cluster.submit([b"after"]) == [3]
