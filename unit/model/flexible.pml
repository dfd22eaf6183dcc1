/* One slot of Flexible Paxos: four acceptors, and two proposers without disks.
 *
 * A request, once sent, may arrive at any time, any number of times, or never. A reply arrives at
 * once or never: a later arrival is the same as the proposer acting later, and no reply reaches a
 * proposer's next life, since its connections close.
 *
 * An acceptor restarts with what it had synced. It may crash before the sync, which is the same as
 * a lost request, or between the sync and the reply. A proposer restarts knowing nothing. */

#ifndef BALLOTS
#define BALLOTS 3 /* or 4; odd ones belong to proposer 0, even ones to proposer 1 */
#endif

/* A set of acceptors is a bit mask. */
#define BIT(n) (1 << (n))
#define COVERS(set, part) (((set) & (part)) == (part))
#define SIZE(set) (((set) & 1) + ((set) >> 1 & 1) + ((set) >> 2 & 1) + ((set) >> 3 & 1))

#ifdef GRID
#define IS_Q1(set) (COVERS(set, 3) || COVERS(set, 12))
#define IS_Q2(set) (COVERS(set, 5) || COVERS(set, 10))
#else
#define IS_Q1(set) (SIZE(set) >= Q1)
#define IS_Q2(set) (SIZE(set) >= Q2)
#endif

#ifdef BUG_POLL_A_Q1
#define POLL_IS_COMPLETE(set) IS_Q1(set)
#else
#define POLL_IS_COMPLETE(set) IS_Q2(set)
#endif

/* On the acceptors' disks. */
byte promised[4], vote[4]; /* ballots; 0 for none */

/* In the proposers' memory. */
byte ballot[2];  /* 0 while polling */
byte heard[2];   /* who has answered */
byte highest[2]; /* of the promises polled, or of the votes reported */

/* In the network, by ballot. */
bool prepared[BALLOTS + 1];
byte proposed[BALLOTS + 1]; /* a value, 1 or 2 */
byte voters[BALLOTS + 1];

hidden byte low, high;

/* The paper's Theorem 2, from which agreement follows. */
inline check_safety() {
    for (low : 1 .. BALLOTS) {
        for (high : low .. BALLOTS) {
            assert(!IS_Q2(voters[low]) || proposed[high] == 0 || proposed[high] == proposed[low])
        }
    }
    skip /* a d_step cannot end with a loop */
}

inline hear(p, a, reported) {
    heard[p] = heard[p] | BIT(a);
    highest[p] = (reported > highest[p] -> reported : highest[p])
}

inline restart(p) {
    ballot[p] = 0;
    heard[p] = 0;
    highest[p] = 0
}

inline prepare(p) {
    ballot[p] = highest[p] + 1 + (highest[p] + p) % 2;
    heard[p] = 0;
    highest[p] = 0;
    if
    :: ballot[p] <= BALLOTS -> prepared[ballot[p]] = true
    :: else -> restart(p)
    fi
}

inline propose(p, own_value) {
    assert(proposed[ballot[p]] == 0); /* no ballot is used twice */
    proposed[ballot[p]] = (highest[p] -> proposed[highest[p]] : own_value);
    restart(p);
    check_safety()
}

inline count_vote(a, b) {
    voters[b] = voters[b] | BIT(a);
#ifdef WITNESS
    /* Fails on purpose, to show that the first and the last ballot can both choose. */
    assert(!(IS_Q2(voters[1]) && IS_Q2(voters[BALLOTS])));
#endif
    check_safety()
}

active [2] proctype proposer() {
    do
    :: d_step { !ballot[_pid] && POLL_IS_COMPLETE(heard[_pid]) -> prepare(_pid) }
    :: d_step { ballot[_pid] && IS_Q1(heard[_pid]) -> propose(_pid, 1) }
    :: d_step { ballot[_pid] && IS_Q1(heard[_pid]) -> propose(_pid, 2) }
    :: d_step { restart(_pid) }
    od
}

#define SELF (_pid - 2)
#define OWNER(b) (((b) - 1) % 2)
#define ADMITS(b) (promised[SELF] <= b)

#define ON_POLL(p) \
    :: d_step { !ballot[p] && !(heard[p] & BIT(SELF)) -> hear(p, SELF, promised[SELF]) }

#define ON_REQUESTS(b) \
    :: d_step { ADMITS(b) && ballot[OWNER(b)] == b -> \
                promised[SELF] = b; hear(OWNER(b), SELF, vote[SELF]) } \
    :: d_step { ADMITS(b) && prepared[b] -> promised[SELF] = b /* and crashes */ } \
    :: d_step { ADMITS(b) && proposed[b] -> \
                promised[SELF] = b; vote[SELF] = b; count_vote(SELF, b) } \
    :: d_step { ADMITS(b) && proposed[b] && VOTES_BEFORE_SYNC -> count_vote(SELF, b) }

#ifdef BUG_VOTE_BEFORE_SYNC
#define VOTES_BEFORE_SYNC true
#else
#define VOTES_BEFORE_SYNC false
#endif

active [4] proctype acceptor() {
    do
    ON_POLL(0)
    ON_POLL(1)
    ON_REQUESTS(1)
    ON_REQUESTS(2)
    ON_REQUESTS(3)
#if BALLOTS > 3
    ON_REQUESTS(4)
#endif
    od
}
