add_library(paxos_quorum STATIC analysis.c diagram.c expression.c intersection.c picker.c quorum.c
            rule.c stored.c)
target_link_libraries(paxos_quorum PUBLIC paxos_base)
