/* What the models share.
 *
 * A request, once sent, may arrive at any time, any number of times, or never. A reply arrives at
 * once or never: a later arrival is the same as the proposer acting later, and no reply reaches a
 * proposer's next life, since its connections close. A new value is named after the ballot that
 * brings it, and 0 is no ballot and no value. */

/* A set of up to four acceptors is a bit mask. */
#define BIT(n) (1 << (n))
#define HAS(set, n) ((set) >> (n) & 1)
#define COVERS(set, part) (((set) & (part)) == (part))
#define SIZE(set) (HAS(set, 0) + HAS(set, 1) + HAS(set, 2) + HAS(set, 3))
#define LARGER(x, y) (x > y -> x : y)

#ifdef GRID
#define IS_Q1(set) (COVERS(set, 3) || COVERS(set, 12))
#define IS_Q2(set) (COVERS(set, 5) || COVERS(set, 10))
#else
#define IS_Q1(set) (SIZE(set) >= Q1)
#define IS_Q2(set) (SIZE(set) >= Q2)
#endif

/* An assertion with a name, by which unit/model/check tells which one broke. */
#define REQUIRE(name, condition) name = (condition); assert(name)
hidden byte theorem_2, unreachable;

/* The paper's Theorem 2, from which agreement follows: once a ballot has chosen a value, no later
 * one proposes another. */
#define REQUIRE_THEOREM_2(chosen, later) \
    REQUIRE(theorem_2, !(chosen) || !(later) || (later) == (chosen))

/* With WITNESS defined this fails on purpose, to show that the search reaches such a state. */
#ifdef WITNESS
#define WITNESSES(condition) REQUIRE(unreachable, !(condition))
#else
#define WITNESSES(condition) skip
#endif
