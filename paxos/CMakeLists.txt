add_library(paxos_base STATIC blob.c error.c)
target_link_libraries(paxos_base PUBLIC fpaxos_private)

add_library(paxos_formats STATIC batch.c membership.c message.c storage.c)
target_link_libraries(paxos_formats PUBLIC paxos_base paxos_quorum)
