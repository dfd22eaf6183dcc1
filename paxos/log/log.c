#include "paxos/log/log.h"

struct slot *log_room(struct log *log, const struct context *context, uint64_t ballot,
                      uint64_t number, const struct blob *batch) {
    struct window *window = &log->window;
    /* Safety: quorums of two epochs need not intersect, so a ballot counts only in its own. */
    if (ballot_epoch(ballot) != log_epoch(log))
        return NULL;
    /* Safety: a founding goes by the founders' config file, which another node's need not match. */
    if (!log_epoch(log) && (!context_is_member(context) || context->options.join))
        return NULL;
    bool takes_room = batch && window_at(window, number)->ballot != ballot;
    if (takes_room && number != window->chosen + 1 &&
        window->pending_bytes >= context->options.limits.window_bytes)
        return NULL;
    return window_pending(window, number);
}
