/* A membership's quorum rule, for people. */
#ifndef EVPAXOS_API_RULE_TEXT_H
#define EVPAXOS_API_RULE_TEXT_H

#include "paxos/format/membership.h"

/* As "Q1 = 3 of 4, Q2 = 2 of 4", or with the config's expressions. A long one ends in "...". */
void rule_text(const struct membership *membership, char *text, size_t size);

#endif
