#include "paxos/core.h"

#include <stdarg.h>
#include <stdio.h>

enum { MAX_FETCH_SLOWNESS = 5 };

static void send(struct node *node, link_id link, struct message *message, bool urgent) {
    if (node->halted)
        return;
    message->from = node->options.id;
    message->cluster = node->cluster;
    if (link == SELF_LINK)
        mailbox_add(&node->own_mail, link, message);
    else
        node->effects.send(node->effects.context, link, message, urgent);
}

void node_send(struct node *node, link_id link, struct message *message) {
    send(node, link, message, true);
}

void node_send_unhurried(struct node *node, link_id link, struct message *message) {
    send(node, link, message, false);
}

bool node_congested(struct node *node, link_id link) {
    return link != SELF_LINK && node->effects.congested(node->effects.context, link);
}

/* What comes too late is dropped, so on a slow link the wait must grow. A burst counts once. */
void node_time_fetch(struct node *node, uint64_t asked_at) {
    uint64_t timeout = node_fetch_timeout(node);
    if (node_within(node, asked_at, timeout / 4)) {
        node->fetch_slowness -= node->fetch_slowness > 0;
    } else if (!asked_at && !node_within(node, node->fetch_slowed_at, timeout)) {
        node->fetch_slowness += node->fetch_slowness < MAX_FETCH_SLOWNESS;
        node->fetch_slowed_at = node->now;
    }
}

void node_log(struct node *node, enum log_level level, const char *format, ...) {
    if (!node->effects.log)
        return;
    char text[2048];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    node->effects.log(node->effects.context, level, text);
}

void node_halt(struct node *node, const char *reason) {
    if (node->halted)
        return;
    node->halted = true;
    node->effects.halted(node->effects.context, reason);
}

struct id_list node_list_ids(struct acceptor_set set) {
    struct id_list list = {"none"};
    size_t used = 0;
    FOR_EACH_ACCEPTOR (id, set)
        used += (size_t)snprintf(list.text + used, sizeof list.text - used, "%s%d", used ? "," : "",
                                 id);
    return list;
}
