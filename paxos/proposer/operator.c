#include "paxos/proposer/proposer.h"

#include <string.h>

void operator_report(struct proposer *proposer, link_id link, struct progress progress,
                     const char *reason) {
    struct message message = {MESSAGE_PROGRESS, .progress = progress,
                              .blob = reason ? blob_copy(reason, strlen(reason)) : NULL};
    context_send(proposer->context, link, &message);
    blob_release(message.blob);
}

void operator_refuse(struct proposer *proposer, link_id link, uint64_t id, const char *reason) {
    operator_report(proposer, link, (struct progress){.id = id, .stage = STAGE_REFUSED}, reason);
}

bool operator_is_served(const struct proposer *proposer) {
    return proposer->state == PROPOSER_SERVING && proposer->followers.has_q2 &&
           !log_is_founding(proposer->log);
}
