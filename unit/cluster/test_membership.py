"""Changing members, quorums and leaders while a client writes."""
import os
import pty
import shutil
import subprocess

import pytest

from harness import PATIENCE, program, wait_for


def prepare(cluster, members, settings=""):
    """Writes the target's config, and gives it to the members that have never run."""
    target = cluster.write_config(members, settings)
    for node in members:
        if not node.lives:
            node.shared_config, node.settings = target.read_text(), "join yes"
    return target


def start(cluster, members):
    """The leader soon refuses a target whose members do not answer."""
    cluster.start(node for node in members if not node.running)
    for node in members:
        node.wait_connect().close()


def reconfigure(cluster, members, settings=""):
    target = prepare(cluster, members, settings)
    start(cluster, members)
    cluster.ctl("reconfigure", target, "--timeout", 60)
    cluster.configure(settings, members)
    cluster.wait_voting()


def grown(cluster, size):
    return cluster.nodes + [cluster.new_node(i) for i in range(len(cluster.nodes), size)]


@pytest.mark.quick
def test_three_to_five_to_a_grid_to_three_new_machines(make_cluster, measured):
    cluster = make_cluster(3)
    follower = cluster.spawn("paxosctl", "tail", cluster.config)
    writer = cluster.writer(rate=2000)
    reconfigure(cluster, grown(cluster, 5), "quorum-2 2")
    writer.wait_progress()
    measured("stall, to five", writer.take_stall())
    reconfigure(cluster, grown(cluster, 6), "quorum-grid 2 3")
    writer.wait_progress()
    measured("stall, to the grid", writer.take_stall())
    old = cluster.nodes
    reconfigure(cluster, [cluster.new_node(i) for i in range(3)])
    writer.wait_progress()
    wait_for(lambda: follower.output().count(b"\n") >= writer.sent - 500, "tail to follow")
    cluster.kill(old)
    writer.wait_progress()
    measured("stall, to new machines", writer.take_stall())
    cluster.kill()
    cluster.start()
    writer.wait_progress()
    log = cluster.check_logs()
    wait_for(lambda: follower.output().count(b"\n") == len(log), "tail to reach the end")
    assert [line.split(b"\t")[1] for line in follower.output().splitlines()] == log


@pytest.mark.quick
def test_transfer(make_cluster, measured):
    cluster = make_cluster(4, "quorum-2 2")
    writer = cluster.writer()
    for node in reversed(cluster.nodes):
        cluster.ctl("transfer", node.id, "--timeout", 60)
        assert cluster.leader() is node
        writer.wait_progress()
    measured("longest stall", writer.take_stall())
    assert "no proposer" in cluster.ctl("transfer", 9, expect=1).stderr
    cluster.nodes[3].kill()
    cluster.ctl("transfer", 3, "--timeout", 1, expect=1)
    writer.wait_progress()
    cluster.check_logs()


def test_a_leader_hands_over_on_sigterm(make_cluster, measured):
    # With Q1 = 3 of 3, nobody could be elected once the leader has gone.
    cluster = make_cluster(3, "quorum-2 1")
    writer = cluster.writer()
    for _ in range(3):
        leader = cluster.leader()
        leader.stop()
        writer.wait_progress()
        leader.start()
        cluster.wait_voting()
    measured("longest stall", writer.take_stall())
    cluster.check_logs()


def test_the_stored_membership_overrides_a_stale_file(make_cluster):
    cluster = make_cluster(3)
    stale, founders = cluster.config, cluster.nodes
    writer = cluster.writer()
    reconfigure(cluster, grown(cluster, 5), "quorum-2 4")
    writer.wait_progress()
    cluster.wait_delivered(writer.indexes[-1], founders)
    cluster.kill()
    for node in founders:
        node.shared_config = stale.read_text()
    cluster.start(founders)
    founders[0].wait_for_log("config file")
    writer.assert_stalled()  # the file's quorums are up, but the cluster's are not
    cluster.start()
    writer.wait_progress()
    cluster.config = stale
    assert len(cluster.status()["nodes"]) == 5
    cluster.check_logs()


@pytest.mark.parametrize("victim", ["command", "leader"])
def test_an_interrupted_reconfigure_can_be_repeated(make_cluster, victim):
    cluster = make_cluster(3)
    writer = cluster.writer()
    members = grown(cluster, 5)
    target = prepare(cluster, members, "quorum-2 2")
    leader = cluster.leader()
    command = cluster.spawn("paxosctl", "reconfigure", cluster.config, target, "--timeout", 60)
    wait_for(lambda: command.log() or command.output(), "the command to show progress")
    cluster.start(members[3:])
    (command if victim == "command" else leader).kill()
    start(cluster, members)
    for _ in range(2):
        cluster.ctl("reconfigure", target, "--timeout", 60)
    cluster.configure("quorum-2 2", members)
    cluster.wait_voting()
    writer.wait_progress()
    cluster.check_logs()


def test_an_invalid_or_dead_target_is_refused(make_cluster):
    cluster = make_cluster(3)
    writer = cluster.writer()
    unsafe = cluster.write_config(cluster.nodes, "quorum-1 2\nquorum-2 1")
    assert unsafe.name in cluster.ctl("reconfigure", unsafe, expect=1).stderr
    dead = cluster.write_config(grown(cluster, 7))
    assert "quorum" in cluster.ctl("reconfigure", dead, "--timeout", 60, expect=1).stderr
    writer.wait_progress()
    assert len(cluster.status()["nodes"]) == 3
    cluster.check_logs()


def test_joining_nodes_found_no_cluster_of_their_own(make_cluster):
    cluster = make_cluster(3, "join yes", start=False)
    cluster.start()
    cluster.wait_up()
    cluster.ctl("submit", "--timeout", 2, stdin=b"nobody takes this\n", expect=1)
    assert not any(entry["voting"] for entry in cluster.wait_up().values())


def test_a_removed_node_cannot_disturb_the_rest(make_cluster):
    cluster = make_cluster(4)
    writer = cluster.writer()
    told, replaced = cluster.nodes[3], cluster.nodes[2]
    replaced.kill()  # and so never hears that it was removed
    reconfigure(cluster, cluster.nodes[:2] + [cluster.new_node(2)])
    told.wait_for_log("removed|no longer a member")
    leader = cluster.leader()
    told.kill()
    cluster.start([told, replaced])
    writer.wait_progress(300)
    assert cluster.leader() is leader
    cluster.kill(cluster.others(leader))
    writer.assert_stalled()  # the removed nodes' votes do not count
    cluster.start()
    writer.wait_progress()
    cluster.check_logs()


def test_a_member_moves_to_another_address_with_its_disk(make_cluster):
    cluster = make_cluster(3)
    writer = cluster.writer()
    old, new = cluster.nodes[2], cluster.new_node(2)
    old.stop()
    shutil.copytree(old.store_directory, new.store_directory)
    reconfigure(cluster, cluster.nodes[:2] + [new])
    cluster.nodes[0].kill()
    writer.wait_progress()
    cluster.check_logs()


def test_an_isolated_leader_cannot_remove_its_peers(make_cluster):
    cluster = make_cluster(3, network=True)
    writer = cluster.writer()
    leader = cluster.nodes[0]
    cluster.ctl("transfer", leader.id, "--timeout", 60)
    cluster.network.partition([leader.host])
    command = cluster.spawn("paxosctl", "reconfigure", cluster.config,
                            cluster.write_config([leader]), "--timeout", 2, host=leader.host)
    assert command.wait() == 1
    writer.wait_progress()
    cluster.network.heal()
    cluster.wait_voting()
    writer.wait_progress()
    cluster.check_logs()
    assert len(cluster.status()["nodes"]) == 3


def test_a_member_in_the_middle_is_removed(make_cluster):
    cluster = make_cluster(5)
    writer = cluster.writer()
    old = cluster.nodes
    renumbered = cluster.new_node(1)
    renumbered.port = old[4].port
    refused = cluster.write_config([old[0], renumbered, *old[2:4]])
    assert "id" in cluster.ctl("reconfigure", refused, "--timeout", 60, expect=1).stderr.split()
    reconfigure(cluster, [old[0], cluster.new_node(1), *old[2:4]])
    cluster.kill([old[0], old[1], old[4]])
    writer.wait_progress()
    cluster.check_logs()


def on_a_terminal(typed, *arguments):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, typed)
    done = subprocess.run([program("paxosctl"), *arguments], stdin=terminal, stderr=terminal,
                          timeout=PATIENCE)
    shown = os.read(keyboard, 65536).decode()
    os.close(keyboard)
    os.close(terminal)
    return done.returncode, shown


def test_mistyped_ports_are_shown_before_a_change(make_cluster):
    cluster = make_cluster(3, store="memory")
    members = grown(cluster, 5)
    target = prepare(cluster, members)
    start(cluster, members)
    evicted, typos = members[2], [cluster.new_node(2), cluster.new_node(4)]
    mistyped = cluster.write_config([*members[:2], typos[0], members[3], typos[1]])
    silent = [f"replica {node.id} does not answer at 127.0.0.1:{node.port}" for node in typos]
    change = [f"removes replica 2 at 127.0.0.1:{evicted.port}, which is up", "adds replica 3",
              "from Q1 = 2 of 3, Q2 = 2 of 3 to Q1 = 3 of 5, Q2 = 3 of 5"]

    status, shown = on_a_terminal(b"\n", "reconfigure", cluster.config, mistyped)
    assert status == 1 and all(words in shown for words in [*silent, *change, "[y/N]"]), shown
    dry = cluster.ctl("reconfigure", mistyped, "--dry-run", expect=1)
    assert all(words in dry.stdout for words in silent + change), dry.stdout
    assert "one more failure could stop the cluster" in dry.stderr
    assert "survives any 2 failures" in cluster.ctl("reconfigure", target, "--dry-run").stdout
    assert len(cluster.status()["nodes"]) == 3

    script = cluster.ctl("reconfigure", mistyped, "--timeout", 60)
    assert script.stdout == "" and all(words in script.stderr for words in [*silent, "warning"])
    assert len(cluster.status()["nodes"]) == 5
    status, shown = on_a_terminal(b"y\n", "reconfigure", cluster.config, mistyped)
    assert status == 0 and "changes no member and no quorum" in shown, shown
