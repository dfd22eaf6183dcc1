/* Whom a certificate names, and what that lets its holder send. */
#ifndef EVPAXOS_NET_CERT_IDENTITY_H
#define EVPAXOS_NET_CERT_IDENTITY_H

#include "paxos/format/message.h"

#define IDENTITY_NAMES "replica-N, acceptor-N, proposer-N, operator or client"

/* From the certificate's common name. */
struct cert_identity {
    char name[sizeof "acceptor-127"];
    int id; /* NO_ID unless it is a member */
    bool acceptor, proposer, operates;
};

bool cert_identity_parse(const char *name, struct cert_identity *identity);
/* The error says what the holder tried. */
bool cert_identity_may_send(const struct cert_identity *identity, const struct message *message,
                            struct error *error);

#endif
