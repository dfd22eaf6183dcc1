/* One slot of Flexible Paxos: four acceptors, and two proposers without disks. Any of them may
 * crash and restart, any number of times. unit/model/check runs it. */
#include "common.pml"

#ifndef BALLOTS
#define BALLOTS 3 /* or 4; odd ones belong to proposer 0, even ones to proposer 1 */
#endif
#define OWNER(b) (((b) - 1) % 2)

/* On the acceptors' disks. */
byte promised[4], vote[4]; /* ballots; 0 for none */

/* In the proposers' memory. */
byte ballot[2];  /* 0 unless it is in phase 1 */
byte heard[2];   /* who has promised */
byte highest[2]; /* of the votes reported */

/* In the network, by ballot. */
bool prepared[BALLOTS + 1];
byte proposed[BALLOTS + 1];
byte voters[BALLOTS + 1];

hidden byte low, high, unique_ballots;

inline check_safety() {
    for (low : 1 .. BALLOTS) {
        for (high : low .. BALLOTS) {
            REQUIRE_THEOREM_2((IS_Q2(voters[low]) -> proposed[low] : 0), proposed[high])
        }
    }
    skip /* a d_step cannot end with a loop */
}

/* A pre-vote takes time, but promises only rise. So a ballot above all that it saw was above
 * those acceptors' promises when it began, and the model takes any such ballot at that moment. */
#define IS_BELOW(a, b) (promised[a] < b -> BIT(a) : 0)
#define BELOW(b) (IS_BELOW(0, b) | IS_BELOW(1, b) | IS_BELOW(2, b) | IS_BELOW(3, b))
#if defined(UNIQUE_BALLOTS)
/* As in the paper, so that a counterexample owes nothing to the way we make ballots. */
#define PRE_VOTE_ALLOWS(b) (!prepared[b])
#elif defined(BUG_PRE_VOTE_OF_Q1)
#define PRE_VOTE_ALLOWS(b) IS_Q1(BELOW(b))
#else
#define PRE_VOTE_ALLOWS(b) IS_Q2(BELOW(b))
#endif

inline forget(p) {
    ballot[p] = 0;
    heard[p] = 0;
    highest[p] = 0
}

inline propose(p) {
    REQUIRE(unique_ballots, !proposed[ballot[p]]);
    proposed[ballot[p]] = (highest[p] -> proposed[highest[p]] : ballot[p]);
    forget(p);
    check_safety()
}

#define STAND(b) \
    :: d_step { b <= BALLOTS && !ballot[_pid] && PRE_VOTE_ALLOWS(b) -> \
                ballot[_pid] = b; prepared[b] = true }

active [2] proctype proposer() {
    do
    STAND(_pid + 1)
    STAND(_pid + 3)
    :: d_step { IS_Q1(heard[_pid]) -> propose(_pid) }
    :: d_step { ballot[_pid] -> forget(_pid) } /* it crashes and restarts, or gives up */
    od
}

#define SELF (_pid - 2)

inline sync_promise(b) { promised[SELF] = b }

inline sync_vote(b) { promised[SELF] = b; vote[SELF] = b }

inline send_promise(b) {
    heard[OWNER(b)] = heard[OWNER(b)] | BIT(SELF);
    highest[OWNER(b)] = LARGER(highest[OWNER(b)], vote[SELF])
}

inline send_vote(b) {
    voters[b] = voters[b] | BIT(SELF);
    WITNESSES(IS_Q2(voters[1]) && IS_Q2(voters[BALLOTS])); /* both can choose */
    check_safety()
}

/* An acceptor syncs and then replies. It may crash before, between or after the two, and restarts
 * with what is on its disk. */
#ifdef BUG_PROMISE_BEFORE_SYNC
#define PROMISE_AND_CRASH(b) AWAITED(b) -> send_promise(b)
#else
#define PROMISE_AND_CRASH(b) prepared[b] -> sync_promise(b)
#endif
#ifdef BUG_VOTE_BEFORE_SYNC
#define VOTE_AND_CRASH(b) proposed[b] -> send_vote(b)
#else
/* The vote counts as cast once it is synced, which is the worst case for safety. */
#define VOTE_AND_CRASH(b) false
#endif

#define ADMITS(b) (promised[SELF] <= b)
#define AWAITED(b) (ballot[OWNER(b)] == b)
#define ON_REQUESTS(b) \
    :: d_step { ADMITS(b) && AWAITED(b) -> sync_promise(b); send_promise(b) } \
    :: d_step { ADMITS(b) && PROMISE_AND_CRASH(b) } \
    :: d_step { ADMITS(b) && proposed[b] -> sync_vote(b); send_vote(b) } \
    :: d_step { ADMITS(b) && VOTE_AND_CRASH(b) }

active [4] proctype acceptor() {
    do
    ON_REQUESTS(1)
    ON_REQUESTS(2)
    ON_REQUESTS(3)
#if BALLOTS > 3
    ON_REQUESTS(4)
#endif
    od
}
