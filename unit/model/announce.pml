/* One slot under announced quorums, as docs/protocol.md describes them, with four acceptors and
 * three ballots. unit/model/check runs it.
 *
 * Acceptors 0 to 2 are the registry, and no Q2 on offer meets all of its majorities. The leader of
 * ballot 1 may change its Q2 once, and both it and the leader of ballot 2 retire earlier
 * announcements. Ballot 1 has nothing to learn, so it starts past phase 1. Ballot 3 only runs
 * phase 1, which is enough to judge what it would propose.
 *
 * flexible.pml covers crashes between a sync and its reply, and shows that a restarted
 * proposer takes a new ballot. So here a leader that crashes takes no more steps,
 * and a restarted acceptor has all that it had. Slots affect each other only through retirements,
 * and a retirement may name a slot before this one, or cover it. */
#include "common.pml"

#define REGISTRY 7
#define IS_MAJORITY(set) (COVERS(set, 3) || COVERS(set, 5) || COVERS(set, 6))

#define Q2_A 9  /* acceptors 0 and 3 */
#define Q2_B 2  /* acceptor 1 */
#define Q2_C 12 /* acceptors 2 and 3 */

/* Announcements are numbered in their order: 1 and 2 under ballot 1, and 3 under ballot 2. */
#define BALLOT_OF(k) (((k) + 1) / 2)
#define FIRST_OF(b) (2 * (b) - 1)

/* On the acceptors' disks. */
byte promised[4], vote[4];
byte records[4]; /* a set of announcements */
byte retired[4]; /* the announcements before this one are retired */

/* In the leaders' memory, by ballot. */
byte heard[4]; /* who has promised, and later who has recorded the current announcement */
byte highest[4], known[4], known_retired[4];
byte value[4] = {0, 1, 0, 0}; /* 0 until phase 1 is complete */
byte current[3];              /* its newest announcement */
bool in_use[4];               /* the slot is not empty: it was recovered or proposed */

/* In the network, by announcement. */
byte q2[4];
bool proposed[4], retiring[4];
bool covers_slot[4]; /* the slot was in use before it */
byte voters[3];      /* by ballot */

byte chosen, chosen_ballot;
hidden byte each, subset, member;

inline check_safety() {
    for (each : 1 .. 3) {
        if
        :: proposed[each] && COVERS(voters[BALLOT_OF(each)], q2[each]) &&
           (!chosen || BALLOT_OF(each) < chosen_ballot) ->
            chosen = value[BALLOT_OF(each)];
            chosen_ballot = BALLOT_OF(each)
        :: else
        fi
    }
    for (each : 1 .. 3) {
        REQUIRE_THEOREM_2((each < chosen_ballot -> 0 : chosen), value[each])
    }
    skip /* a d_step cannot end with a loop */
}

inline hear(b, a) {
    heard[b] = heard[b] | BIT(a);
    highest[b] = LARGER(highest[b], vote[a]);
    known[b] = known[b] | records[a];
    known_retired[b] = LARGER(known_retired[b], retired[a])
}

inline forget_promises(b) {
    heard[b] = 0;
    highest[b] = 0;
    known[b] = 0;
    known_retired[b] = 0
}

#define MET(b, k) (!(known[b] & BIT(k)) || k < known_retired[b] || (heard[b] & q2[k]))
#define PHASE_1_IS_COMPLETE(b) \
    (!value[b] && IS_MAJORITY(heard[b]) && MET(b, 1) && MET(b, 2) && MET(b, 3))

inline take_over(b) {
    /* A value chosen by a second Q2 outlives that Q2's retirement. */
    WITNESSES(chosen_ballot == 1 && !COVERS(voters[1], q2[1]) && known_retired[b] == 3 &&
              !(heard[b] & q2[2]));
    if
    :: covers_slot[known_retired[b]] -> assert(chosen); value[b] = chosen /* it fetches the slot */
    :: else -> value[b] = (highest[b] -> value[highest[b]] : b)
    fi;
    in_use[b] = value[b] != b;
    check_safety()
}

#define MAY_ANNOUNCE(b, set) \
    (value[b] && (!current[b] || (current[b] == 1 && q2[1] != set)))

inline announce(b, set) {
    current[b] = (current[b] -> current[b] + 1 : FIRST_OF(b));
    q2[current[b]] = set;
#ifndef BUG_RETIRE_TOO_SOON
    covers_slot[current[b]] = in_use[b];
#endif
    heard[b] = 0
}

#ifdef BUG_USE_UNRECORDED
#define MAY_USE(b) (current[b] && heard[b])
#else
#define MAY_USE(b) (current[b] && IS_MAJORITY(heard[b]))
#endif

#define OWN (_pid + 1)

active [2] proctype leader() {
    do
    :: d_step { PHASE_1_IS_COMPLETE(OWN) -> take_over(OWN); forget_promises(OWN) }
    :: d_step { MAY_ANNOUNCE(OWN, Q2_A) -> announce(OWN, Q2_A) }
    :: d_step { MAY_ANNOUNCE(OWN, Q2_B) -> announce(OWN, Q2_B) }
    :: d_step { MAY_ANNOUNCE(OWN, Q2_C) -> announce(OWN, Q2_C) }
    :: d_step { MAY_USE(OWN) && !proposed[current[OWN]] ->
                proposed[current[OWN]] = true; in_use[OWN] = true; check_safety() }
    :: d_step { MAY_USE(OWN) && current[OWN] > 1 && !retiring[current[OWN]] &&
                (chosen || !covers_slot[current[OWN]]) -> retiring[current[OWN]] = true }
    od
}

#define SELF (_pid - 2)

#ifdef BUG_RECORD_AFTER_PROMISE
#define MAY_RECORD(k) true
#else
#define MAY_RECORD(k) (promised[SELF] <= BALLOT_OF(k))
#endif

/* A step that would change nothing is left out, which only saves time. */
#define IS_AWAITED(k) (current[BALLOT_OF(k)] == k && !(heard[BALLOT_OF(k)] & BIT(SELF)))
#define IS_NEWS(k) (k >= retired[SELF] && !(records[SELF] & BIT(k)))
/* Which majority recorded an announcement makes no difference to the leader. */
#define WITH_SELF(set) (IS_MAJORITY(set | BIT(SELF)) -> REGISTRY : set | BIT(SELF))

#define ON_REQUESTS(k) \
    :: d_step { q2[k] && (REGISTRY & BIT(SELF)) && MAY_RECORD(k) && (IS_NEWS(k) || IS_AWAITED(k)) -> \
                promised[SELF] = LARGER(promised[SELF], BALLOT_OF(k)); \
                records[SELF] = records[SELF] | (IS_NEWS(k) -> BIT(k) : 0); \
                heard[BALLOT_OF(k)] = (IS_AWAITED(k) -> WITH_SELF(heard[BALLOT_OF(k)]) \
                                                     : heard[BALLOT_OF(k)]) } \
    :: d_step { proposed[k] && (q2[k] & BIT(SELF)) && promised[SELF] <= BALLOT_OF(k) && \
                vote[SELF] != BALLOT_OF(k) -> \
                promised[SELF] = BALLOT_OF(k); \
                vote[SELF] = BALLOT_OF(k); \
                voters[BALLOT_OF(k)] = voters[BALLOT_OF(k)] | BIT(SELF); \
                check_safety() } \
    :: d_step { retiring[k] && (REGISTRY & BIT(SELF)) && retired[SELF] < k -> \
                retired[SELF] = k; \
                records[SELF] = records[SELF] >> k << k }

active [4] proctype acceptor() {
    do
    :: d_step { !value[2] && !(heard[2] & BIT(SELF)) -> promised[SELF] = 2; hear(2, SELF) }
    ON_REQUESTS(1)
    ON_REQUESTS(2)
    ON_REQUESTS(3)
    od
}

/* An acceptor that has promised the last ballot does nothing more for the others, so its promise
 * may as well come last. This tries the promises of each set of acceptors, in every state. */
active proctype last_candidate() {
    do
    :: d_step {
        for (subset : 1 .. 15) {
            if
            :: IS_MAJORITY(subset) ->
                for (member : 0 .. 3) {
                    if
                    :: subset & BIT(member) -> hear(3, member)
                    :: else
                    fi
                }
                if
                :: PHASE_1_IS_COMPLETE(3) -> take_over(3); value[3] = 0; in_use[3] = false
                :: else
                fi;
                forget_promises(3)
            :: else
            fi
        }
        skip
    }
    od
}
