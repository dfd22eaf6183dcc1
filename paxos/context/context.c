#include "paxos/context/context.h"

#include <stdarg.h>
#include <stdio.h>

/* So many unacknowledged bytes may be mere heartbeats, on a long link or to a stopped process. */
enum { CHATTER_BYTES = 2048 };

static void send(struct context *context, link_id link, struct message *message, bool urgent) {
    if (context->halted)
        return;
    message->from = context->options.id;
    message->cluster = context->cluster;
    if (link == SELF_LINK)
        mailbox_add(&context->own_mail, link, message);
    else
        context->effects.send(context->effects.context, link, message, urgent);
}

void context_send(struct context *context, link_id link, struct message *message) {
    send(context, link, message, true);
}

void context_send_unhurried(struct context *context, link_id link, struct message *message) {
    send(context, link, message, false);
}

bool context_congested(struct context *context, link_id link) {
    return link != SELF_LINK && context->effects.congested(context->effects.context, link);
}

void context_reconnect(struct context *context, link_id link, const char *reason) {
    if (context->effects.reconnect && !context->halted)
        context->effects.reconnect(context->effects.context, link, reason);
}

bool context_has_room(struct context *context, link_id link) {
    if (link == SELF_LINK || !context->effects.has_room)
        return !context_congested(context, link);
    return context->effects.has_room(context->effects.context, link);
}

struct link_traffic context_traffic(struct context *context, link_id link) {
    if (link == SELF_LINK || !context->effects.traffic)
        return (struct link_traffic){0};
    return context->effects.traffic(context->effects.context, link);
}

/* The host may have looked at its clock after the step began. */
static bool has_moved(const struct context *context, uint64_t at, uint64_t span) {
    return at && at + span > context->now;
}

bool context_is_receiving(struct context *context, link_id link, uint64_t span) {
    struct link_traffic traffic = context_traffic(context, link);
    return traffic.arriving_bytes && has_moved(context, traffic.received_at, span);
}

bool context_is_sending(struct context *context, link_id link, uint64_t span) {
    struct link_traffic traffic = context_traffic(context, link);
    return traffic.unsent_bytes > CHATTER_BYTES && has_moved(context, traffic.sent_at, span);
}

void context_log(struct context *context, enum log_level level, const char *format, ...) {
    if (!context->effects.log)
        return;
    char text[2048];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    context->effects.log(context->effects.context, level, text);
}

void context_halt(struct context *context, const char *reason) {
    if (context->halted)
        return;
    context->halted = true;
    context->effects.halted(context->effects.context, reason);
}

struct id_list list_ids(struct acceptor_set set) {
    struct id_list list = {"none"};
    size_t used = 0;
    FOR_EACH_ACCEPTOR (id, set)
        used += (size_t)snprintf(list.text + used, sizeof list.text - used, "%s%d", used ? "," : "",
                                 id);
    return list;
}
