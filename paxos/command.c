#include "paxos/core.h"

#define REPEAT_INTERVAL (50 * MILLISECOND)

static bool start(struct node *node, enum message_type type, uint64_t proposer, struct blob *blob) {
    struct command_run *run = &node->command;
    if (run->running) {
        blob_release(blob);
        return false;
    }
    run->running = node->again = true;
    run->request =
        (struct message){type, .command = {random_next(&node->random), proposer, 0}, .blob = blob};
    run->ballot = 0;
    return true;
}

bool node_reconfigure(struct node *node, const struct membership *target) {
    struct blob *encoded = membership_encode(target);
    return encoded && start(node, MESSAGE_RECONFIGURE, 0, encoded);
}

bool node_transfer(struct node *node, int proposer) {
    uint64_t id = proposer < 0 ? NO_ID : min_u64((uint64_t)proposer, MAX_PROPOSERS);
    return start(node, MESSAGE_TRANSFER, id, NULL);
}

void node_cancel_command(struct node *node) {
    message_clear(&node->command.request);
    node->command.running = false;
}

void node_trim(struct node *node, uint64_t index) {
    node->command.trim_index = max_u64(node->command.trim_index, index);
    node->again = true;
}

static void report(struct node *node, const struct progress *progress, const char *reason) {
    if (progress->stage == STAGE_DONE || progress->stage == STAGE_REFUSED)
        node_cancel_command(node);
    node->effects.progress(node->effects.context, progress, reason);
}

void command_on_progress(struct node *node, link_id link, const struct message *message) {
    (void)link;
    if (!node->command.running || message->progress.id != node->command.request.command.id ||
        message->progress.stage > STAGE_REFUSED)
        return;
    char reason[1024] = "";
    for (size_t i = 0; i < blob_size(message->blob) && i < sizeof reason - 1; i++) {
        uint8_t byte = message->blob->bytes[i];
        reason[i] = (char)(byte < ' ' || byte > '~' ? '?' : byte);
    }
    report(node, &message->progress, message->progress.stage == STAGE_REFUSED ? reason : NULL);
}

/* The acceptors pass it on among themselves, so it is sent only once. */
static void send_trim(struct node *node) {
    /* Never beyond the log, where it would drop values that nobody has seen yet. */
    uint64_t known = max_u64(node->state.index, node->delivery.delivered);
    struct message trim = {MESSAGE_TRIM, .trim = {min_u64(node->command.trim_index, known)}};
    peers_send_each(node, node_everyone(node), &trim);
    node->command.trim_index = 0;
}

static bool has_handed_over(const struct node *node) {
    const struct message *request = &node->command.request;
    return request->type == MESSAGE_TRANSFER && request->command.proposer == NO_ID &&
           !election_is_running(node) && (!node->command.ballot || watch_open_leader(node));
}

void command_step(struct node *node) {
    struct command_run *run = &node->command;
    if (run->trim_index && node_epoch(node))
        send_trim(node);
    if (!run->running)
        return;
    if (has_handed_over(node)) {
        report(node, &(struct progress){.id = run->request.command.id, .stage = STAGE_DONE}, NULL);
        return;
    }
    const struct peer *leader = watch_open_leader(node);
    if (!leader ||
        (run->ballot == node->watch.ballot && !node_due(node, run->sent_at + REPEAT_INTERVAL)))
        return;
    if (!run->ballot)
        run->request.command.revision = node->peers.newest.membership->revision;
    run->ballot = node->watch.ballot;
    run->sent_at = node->now;
    node_send(node, leader->link, &run->request);
    node_due(node, node->now + REPEAT_INTERVAL);
}
