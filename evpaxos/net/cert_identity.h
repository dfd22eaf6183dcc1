/* Whom a certificate names, and what that lets its holder send. */
#ifndef EVPAXOS_NET_CERT_IDENTITY_H
#define EVPAXOS_NET_CERT_IDENTITY_H

#include "evpaxos/net/tls_name.h"
#include "paxos/format/message.h"

#define IDENTITY_NAMES "replica-N, acceptor-N, proposer-N, operator or client"

/* From the certificate's common name, or from a tls-name line. */
struct cert_identity {
    char name[sizeof "acceptor-127"];
    int id; /* NO_ID unless it is a member */
    bool acceptor, proposer, operates;
};

bool cert_identity_parse(const char *name, struct cert_identity *identity);

/* Finds the first tls-name line that one of a certificate's names matches. Starts zeroed but for
 * `names`. */
struct name_search {
    struct tls_names names;
    const struct tls_name *line;
    struct cert_identity identity, member, other_member;
    char first_name[MAX_TLS_NAME + 1];
};

void name_search_offer(struct name_search *search, const char *name);
bool name_search_finish(const struct name_search *search, struct cert_identity *identity,
                        struct error *error);

/* The error says what the holder tried. */
bool cert_identity_may_send(const struct cert_identity *identity, const struct message *message,
                            struct error *error);

#endif
