/* One slot under announced quorums, as docs/protocol.md describes them, with three ballots.
 *
 * Acceptors 0 to 2 are the registry, and no Q2 on offer meets all of its majorities. The leader of
 * ballot 1 may change its Q2, and so may the leader of ballot 2 with CHANGES set to 2. Both retire
 * earlier announcements. Ballot 3 only runs phase 1, which is enough to judge what it would propose.
 *
 * Messages and acceptors' crashes are as in flexible.pml, which also shows that ballots are unique.
 * A leader that crashes takes no more steps. Slots affect each other only through retirements, and
 * here a retirement may name a slot before this one, or cover it. */

#ifndef CHANGES
#define CHANGES 1
#endif

#define BIT(n) (1 << (n))
#define COVERS(set, part) (((set) & (part)) == (part))
#define IS_MAJORITY(set) (COVERS(set, 3) || COVERS(set, 5) || COVERS(set, 6))
#define IN_REGISTRY(a) ((a) < 3)

#define Q2_A 9 /* acceptors 0 and 3 */
#define Q2_B 2 /* acceptor 1 */
#define Q2_C 12 /* acceptors 2 and 3 */

/* Announcements are numbered in their order: 1 and 2 under ballot 1, 3 and 4 under ballot 2. */
#define BALLOT_OF(k) (((k) + 1) / 2)
#define FIRST_OF(b) (2 * (b) - 1)

/* On the acceptors' disks. */
byte promised[4], vote[4];
byte records[4]; /* a set of announcements */
byte retired[4]; /* the announcements before this one are retired */

/* In the leaders' memory, by ballot. */
byte heard[4];   /* who has promised, and later who has recorded the current announcement */
byte highest[4], known[4], known_retired[4];
byte value[4];   /* 0 until phase 1 is complete */
byte current[4]; /* its newest announcement */
bool in_use[4];  /* the slot is not empty: it was recovered or proposed */

/* In the network, by announcement. */
byte q2[5];
bool proposed[5], retiring[5];
bool covers_slot[5]; /* the slot was in use before it */
byte voters[3];      /* by ballot */

byte chosen, chosen_ballot;
hidden byte each;

inline check_safety() {
    for (each : 1 .. 4) {
        if
        :: proposed[each] && COVERS(voters[BALLOT_OF(each)], q2[each]) &&
           (!chosen || BALLOT_OF(each) < chosen_ballot) ->
            chosen = value[BALLOT_OF(each)];
            chosen_ballot = BALLOT_OF(each)
        :: else
        fi
    }
    for (each : 1 .. 3) {
        assert(!chosen || each < chosen_ballot || !value[each] || value[each] == chosen)
    }
    skip /* a d_step cannot end with a loop */
}

#define MET(b, k) (!(known[b] & BIT(k)) || k < known_retired[b] || (heard[b] & q2[k]))
#define PHASE_1_IS_COMPLETE(b) \
    (!value[b] && IS_MAJORITY(heard[b]) && MET(b, 1) && MET(b, 2) && MET(b, 3) && MET(b, 4))

inline take_over(b) {
#ifdef WITNESS
    /* Fails on purpose, to show that a value chosen by a second Q2 outlives that Q2's retirement. */
    assert(!(chosen_ballot == 1 && !COVERS(voters[1], q2[1]) && known_retired[b] == 3 &&
             !(heard[b] & q2[2])));
#endif
    if
    :: covers_slot[known_retired[b]] -> assert(chosen); value[b] = chosen /* it fetches the slot */
    :: else -> value[b] = (highest[b] -> value[highest[b]] : b)
    fi;
    in_use[b] = value[b] != b;
    heard[b] = 0;
    highest[b] = 0;
    known[b] = 0;
    known_retired[b] = 0;
    check_safety()
}

#define MAY_ANNOUNCE(b, set) \
    (b < 3 && value[b] && \
     (!current[b] || (current[b] == FIRST_OF(b) && b <= CHANGES && q2[current[b]] != set)))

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

active [3] proctype leader() {
    do
    :: d_step { PHASE_1_IS_COMPLETE(OWN) -> take_over(OWN) }
    :: d_step { MAY_ANNOUNCE(OWN, Q2_A) -> announce(OWN, Q2_A) }
    :: d_step { MAY_ANNOUNCE(OWN, Q2_B) -> announce(OWN, Q2_B) }
    :: d_step { MAY_ANNOUNCE(OWN, Q2_C) -> announce(OWN, Q2_C) }
    :: d_step { MAY_USE(OWN) -> proposed[current[OWN]] = true; in_use[OWN] = true; check_safety() }
    :: d_step { MAY_USE(OWN) && current[OWN] > 1 && (chosen || !covers_slot[current[OWN]]) ->
                retiring[current[OWN]] = true }
    od
}

#define SELF (_pid - 3)
#define LARGER(x, y) (x > y -> x : y)

#define ON_PREPARE(b) \
    :: d_step { promised[SELF] < b -> promised[SELF] = b /* and the reply is lost */ } \
    :: d_step { promised[SELF] <= b && !value[b] -> \
                promised[SELF] = b; \
                heard[b] = heard[b] | BIT(SELF); \
                highest[b] = LARGER(highest[b], vote[SELF]); \
                known[b] = known[b] | records[SELF]; \
                known_retired[b] = LARGER(known_retired[b], retired[SELF]) }

#ifdef BUG_RECORD_AFTER_PROMISE
#define MAY_RECORD(k) true
#else
#define MAY_RECORD(k) (promised[SELF] <= BALLOT_OF(k))
#endif

#define ON_REQUESTS(k) \
    :: d_step { q2[k] && IN_REGISTRY(SELF) && MAY_RECORD(k) -> \
                records[SELF] = records[SELF] | (k < retired[SELF] -> 0 : BIT(k)); \
                heard[BALLOT_OF(k)] = \
                    heard[BALLOT_OF(k)] | (current[BALLOT_OF(k)] == k -> BIT(SELF) : 0) } \
    :: d_step { proposed[k] && (q2[k] & BIT(SELF)) && promised[SELF] <= BALLOT_OF(k) -> \
                promised[SELF] = BALLOT_OF(k); \
                vote[SELF] = BALLOT_OF(k); \
                voters[BALLOT_OF(k)] = voters[BALLOT_OF(k)] | BIT(SELF); \
                check_safety() } \
    :: d_step { retiring[k] && IN_REGISTRY(SELF) && retired[SELF] < k -> \
                retired[SELF] = k; \
                records[SELF] = records[SELF] >> k << k }

active [4] proctype acceptor() {
    do
    ON_PREPARE(1)
    ON_PREPARE(2)
    ON_PREPARE(3)
    ON_REQUESTS(1)
    ON_REQUESTS(2)
    ON_REQUESTS(3)
    ON_REQUESTS(4)
    od
}
