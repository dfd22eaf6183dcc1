/* Binary decision diagrams: exact answers about a rule, when a bounded effort finds them. */
#ifndef PAXOS_QUORUM_DIAGRAM_H
#define PAXOS_QUORUM_DIAGRAM_H

#include "paxos/quorum/rule.h"

enum { FALSE_NODE, TRUE_NODE }; /* the first two decisions of every diagram */

/* Asks whether acceptor `id` is up. Both answers lead to decisions earlier in the array. */
struct decision {
    uint32_t down, up;
    uint8_t id;
};

struct diagram {
    struct decision *decisions; /* NULL unless it was built; the caller frees them */
    uint32_t root;
    uint32_t steps; /* the effort that it took */
};

enum diagram_result { DIAGRAM_BUILT, DIAGRAM_TOO_COSTLY, DIAGRAM_NO_MEMORY };

/* Decides whether those who are up reach `up` and, unless it is NULL, the rest reach `down`.
 * The effort is counted in steps, so every machine comes to the same result. */
enum diagram_result diagram_build(struct diagram *diagram, const struct gate *up,
                                  const struct gate *down);

/* The fewest acceptors that lead to TRUE_NODE by being up; the root must not be FALSE_NODE.
 * Both return false when memory is short. */
bool diagram_fewest(const struct diagram *diagram, struct acceptor_set *set);
/* The chance of FALSE_NODE when each acceptor is down with the chance `failure`. */
bool diagram_risk(const struct diagram *diagram, double failure, double *risk);

#endif
