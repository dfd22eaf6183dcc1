/* Whom a certificate names, and what that lets its holder send. */
#ifndef EVPAXOS_NET_HOLDER_H
#define EVPAXOS_NET_HOLDER_H

#include "paxos/message.h"

#define HOLDER_NAMES "replica-N, acceptor-N, proposer-N, operator or client"

/* From the certificate's common name. */
struct holder {
    char name[sizeof "acceptor-127"];
    int id; /* NO_ID unless it is a member */
    bool acceptor, proposer, operates;
};

bool holder_parse(const char *name, struct holder *holder);
/* The error says what the holder tried. */
bool holder_may_send(const struct holder *holder, const struct message *message,
                     struct error *error);

#endif
