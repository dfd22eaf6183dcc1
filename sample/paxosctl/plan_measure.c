/* Round trips from a running cluster. */
#include "cli.h"
#include "plan.h"

/* A survey gives the round trips from here to each member, and a plan needs those between them. */
bool measure_round_trips(struct sites *sites) {
    cli_misuse("this needs --rtt FILE, a matrix of the round trips between the %d members: they "
               "do not report their own",
               sites->count);
}
