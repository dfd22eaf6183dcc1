/* Seats and epochs, with disks that are lost any number of times. unit/model/check runs it.
 *
 * There are two epochs of one slot each. The first one's slot holds the second one's membership,
 * which seats the stores that its proposer saw. Ballots up to OLD_BALLOTS belong to the first.
 * Each ballot has a proposer of its own: flexible.pml shows that none is used twice.
 *
 * With Q2 = N, a store without a seat may vote. With RESTORE, every new store is a copy of one
 * backup, and the first epoch is the vacant one in which they found a cluster.
 * RELEASE_1_0 selects the rules of release 1.0.0.
 *
 * Incarnations never repeat. So in place of one, the model keeps whether that store still exists. */
#include "common.pml"

#ifndef BALLOTS
#define BALLOTS 3 /* up to 4 */
#endif
#ifndef OLD_BALLOTS
#define OLD_BALLOTS 2 /* up to 3 */
#endif

#define EVERYONE (BIT(N) - 1)
#define IS_OLD(b) ((b) <= OLD_BALLOTS)
#define EVERY_VOTE (Q2 == N)

/* On the acceptors' disks. */
byte promised[N], vote[N];
byte membership[N]; /* the value that ended the first epoch; 0 while it is in that epoch */
byte cluster[N];    /* 0 for the id that the first epoch has */

/* In the proposers' memory, by ballot. */
bool prepared[BALLOTS + 1];
byte based_on[BALLOTS + 1];   /* its membership */
byte heard[BALLOTS + 1];      /* who has promised */
byte with_seat[BALLOTS + 1];  /* and had a seat */
byte highest[BALLOTS + 1];    /* of the votes reported */
byte pre_voted[BALLOTS + 1];  /* whose store is still the one that the pre-vote saw */
byte promisers[BALLOTS + 1];  /* whose store is still the one that promised */

/* In the network. */
byte proposed[BALLOTS + 1], voters[BALLOTS + 1];
byte seated[OLD_BALLOTS + 1] = EVERYONE; /* by membership: whose store is still the one that it names */

hidden byte low, high, each, agreement, one_log;

#define CHOSEN(b) (IS_Q2(voters[b]) -> proposed[b] : 0)

#if defined(RESTORE) && !defined(RELEASE_1_0)
#define ID_OF(value) (value) /* each founding draws its own */
#else
#define ID_OF(value) 0
#endif

/* Copies of one backup may found two clusters. Those must then not be taken for one. */
#ifdef RESTORE
#define SAME_SLOT(x, y) (!IS_OLD(x) && !IS_OLD(y) && ID_OF(based_on[x]) == ID_OF(based_on[y]))
#else
#define SAME_SLOT(x, y) (IS_OLD(x) == IS_OLD(y))
#endif

inline check_safety() {
    for (low : 1 .. BALLOTS) {
        for (high : low .. BALLOTS) {
            if
            :: SAME_SLOT(low, high) ->
                REQUIRE(agreement, !CHOSEN(low) || !CHOSEN(high) || CHOSEN(low) == CHOSEN(high));
#ifndef AGREEMENT_ONLY
                REQUIRE_THEOREM_2(CHOSEN(low), proposed[high])
#endif
            :: else
            fi
        }
    }
    skip /* a d_step cannot end with a loop */
}

/* Proposers */

inline prepare(b, base) {
    prepared[b] = true;
    based_on[b] = proposed[base];
    pre_voted[b] = (EVERY_VOTE -> EVERYONE : 0)
}

#ifdef BUG_NOT_EVERY_PROMISE
#define PHASE_1_IS_COMPLETE(b) IS_Q1(with_seat[b])
#else
#define PHASE_1_IS_COMPLETE(b) (IS_Q1(with_seat[b]) && (!EVERY_VOTE || heard[b] == EVERYONE))
#endif

inline propose(b) {
    proposed[b] = (highest[b] -> proposed[highest[b]] : b);
    if
    :: IS_OLD(b) && !highest[b] -> seated[b] = EVERYONE
    :: else
    fi;
    heard[b] = 0;
    with_seat[b] = 0;
    highest[b] = 0;
    pre_voted[b] = 0;
    check_safety()
}

#define OWN (_pid + 1)
#define PREPARE_AFTER(b) \
    :: d_step { IS_OLD(b) && !IS_OLD(OWN) && !prepared[OWN] && CHOSEN(b) -> prepare(OWN, b) }

active [BALLOTS] proctype proposer() {
    do
    :: d_step { IS_OLD(OWN) && !prepared[OWN] -> prepare(OWN, 0) }
    PREPARE_AFTER(1)
    PREPARE_AFTER(2)
    PREPARE_AFTER(3)
    :: d_step { PHASE_1_IS_COMPLETE(OWN) -> propose(OWN) }
    od
}

/* Acceptors */

#define SELF (_pid - BALLOTS)

#if defined(BUG_ANY_STORE_SEATED)
#define IS_SEATED true
#elif defined(RESTORE)
#define IS_SEATED (!membership[SELF] || HAS(seated[membership[SELF]], SELF))
#else
#define IS_SEATED HAS(seated[membership[SELF]], SELF)
#endif

#if defined(RELEASE_1_0)
#define MAY_PROMISE(b) (IS_SEATED || EVERY_VOTE)
#define MAY_VOTE(b) (IS_SEATED || EVERY_VOTE)
#else
#ifdef BUG_PROMISE_OF_LATE_STORE
#define MAY_PROMISE(b) (IS_SEATED || EVERY_VOTE)
#else
#define MAY_PROMISE(b) (IS_SEATED || HAS(pre_voted[b], SELF))
#endif
#ifdef BUG_VOTE_WITHOUT_PROMISE
#define MAY_VOTE(b) (IS_SEATED || EVERY_VOTE)
#else
#define MAY_VOTE(b) (IS_SEATED || HAS(promisers[b], SELF))
#endif
#endif

#define ADMITS(b) \
    (b <= BALLOTS && prepared[b] && promised[SELF] <= b && IS_OLD(b) == !membership[SELF] && \
     cluster[SELF] == ID_OF(based_on[b]))

inline promise(b) {
    promised[SELF] = b;
    heard[b] = heard[b] | BIT(SELF);
    with_seat[b] = with_seat[b] | IS_SEATED << SELF;
    promisers[b] = promisers[b] | (EVERY_VOTE && !IS_SEATED) << SELF;
    highest[b] = LARGER(highest[b], vote[SELF])
}

inline accept(b) {
    promised[SELF] = b;
    vote[SELF] = b;
    voters[b] = voters[b] | BIT(SELF);
#ifdef RESTORE
    WITNESSES(CHOSEN(1) && CHOSEN(2) && CHOSEN(1) != CHOSEN(2) && CHOSEN(BALLOTS));
#else
    /* A disk was lost and replaced, and its successor has helped to choose in the next epoch. */
    WITNESSES(CHOSEN(BALLOTS) && !HAS(seated[0], SELF) && IS_SEATED);
#endif
    check_safety()
}

inline enter_epoch(b) {
    membership[SELF] = proposed[b];
    cluster[SELF] = (cluster[SELF] -> cluster[SELF] : ID_OF(proposed[b]));
    promised[SELF] = 0; /* as good as any ballot of the first epoch */
    vote[SELF] = 0;
    for (each : 0 .. N - 1) {
        REQUIRE(one_log, !membership[each] || cluster[each] != cluster[SELF] ||
                         membership[each] == proposed[b])
    }
    skip
}

inline lose_disk() {
    promised[SELF] = 0;
    vote[SELF] = 0;
    membership[SELF] = 0;
    cluster[SELF] = 0;
    for (each : 0 .. BALLOTS) {
        pre_voted[each] = pre_voted[each] & ~BIT(SELF);
        promisers[each] = promisers[each] & ~BIT(SELF);
        if
        :: IS_OLD(each) && (!each || proposed[each] == each) ->
            seated[each] = seated[each] & ~BIT(SELF)
        :: else
        fi
    }
    skip
}

/* A careful operator replaces a disk only while every store has a seat in the newest epoch. */
#ifdef ONE_AT_A_TIME
#define MAY_LOSE_DISK (seated[0] == EVERYONE || (membership[SELF] && seated[membership[SELF]] == EVERYONE))
#else
#define MAY_LOSE_DISK true
#endif

#ifdef BUG_APPLY_OTHER_FOUNDING
#define MAY_APPLY(value) true
#else
#define MAY_APPLY(value) (!cluster[SELF] || cluster[SELF] == ID_OF(value))
#endif

#define ON_MESSAGES(b) \
    :: d_step { ADMITS(b) && !proposed[b] && !HAS(heard[b], SELF) && MAY_PROMISE(b) -> promise(b) } \
    :: d_step { ADMITS(b) && proposed[b] && MAY_VOTE(b) -> accept(b) } \
    :: d_step { IS_OLD(b) && !cluster[SELF] && ID_OF(CHOSEN(b)) -> cluster[SELF] = ID_OF(CHOSEN(b)) } \
    :: d_step { IS_OLD(b) && !membership[SELF] && CHOSEN(b) && MAY_APPLY(CHOSEN(b)) -> \
                enter_epoch(b) }

active [N] proctype acceptor() {
    do
    ON_MESSAGES(1)
    ON_MESSAGES(2)
    ON_MESSAGES(3)
#if BALLOTS > 3
    ON_MESSAGES(4)
#endif
    :: d_step { MAY_LOSE_DISK -> lose_disk() }
    od
}
