/* Holds each node to its word: what it says must be on its disk first, and what it writes must
 * agree with what it wrote before and with the checker. Proposals and votes reach the checker from
 * here. */
#ifndef UNIT_SIM_PROMISES_H
#define UNIT_SIM_PROMISES_H

#include "unit/sim/sim.h"

void promises_check_message(const struct host *host, const struct message *message);
/* The three stages of a write: asked for, about to take effect, and durable. */
void promises_note_asked(const struct host *host, const struct store_write *write);
void promises_check_write(const struct host *host, const struct store_write *write);
void promises_note_durable(const struct host *host, const struct store_write *write);
/* Another acceptor record has become durable. */
void promises_note_record(const struct host *host, const struct blob *encoded);

#endif
