/* An operator's requests. Commands are repeated to whoever leads until that leader ends them. */
#ifndef PAXOS_CLIENT_COMMAND_H
#define PAXOS_CLIENT_COMMAND_H

#include "paxos/learner/delivery.h"

struct commands {
    struct context *context;
    const struct log *log;
    struct peers *peers;
    const struct detector *detector;
    const struct delivery *delivery;

    bool running;
    struct message request;
    uint64_t ballot, sent_at;
    uint64_t trim_index; /* not yet sent to the acceptors */
};

bool commands_reconfigure(struct commands *commands, const struct membership *target);
bool commands_transfer(struct commands *commands, int proposer);
void commands_trim(struct commands *commands, uint64_t index);
void commands_cancel(struct commands *commands);
void commands_on_progress(struct commands *commands, const struct message *message);
/* `may_lead` if this node leads, or is about to. */
void commands_step(struct commands *commands, bool may_lead);

#endif
