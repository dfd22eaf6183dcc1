add_library(paxos_base STATIC blob.c error.c)
target_link_libraries(paxos_base PUBLIC fpaxos_private)

add_library(paxos_formats STATIC batch.c membership.c message.c storage.c)
target_link_libraries(paxos_formats PUBLIC paxos_base paxos_quorum)

add_library(paxos_core STATIC
  acceptor.c acceptor_record.c announcements.c announcer.c barrier.c catch_up.c client.c command.c
  core.c delivery.c dispatch.c election.c intake.c journal.c leader.c leader_watch.c learner.c
  log_server.c log_state.c mailbox.c node.c node_view.c peers.c phase1.c phase2.c read_rounds.c
  refound.c restart.c sessions.c snapshots.c steward.c subscribers.c survey.c window.c)
target_link_libraries(paxos_core PUBLIC paxos_formats)
