/* Random quorum systems, made as a config file would make them. */
#ifndef UNIT_SIM_RULES_H
#define UNIT_SIM_RULES_H

#include "paxos/quorum/quorum.h"

struct quorum_system *rules_draw(int acceptors);
/* The Q2 is all acceptors. */
struct quorum_system *rules_all(int acceptors);

#endif
