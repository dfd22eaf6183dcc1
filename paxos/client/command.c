#include "paxos/client/command.h"

#define REPEAT_INTERVAL (50 * MILLISECOND)

static bool start(struct commands *commands, enum message_type type, uint64_t proposer,
                  struct blob *blob) {
    if (commands->running) {
        blob_release(blob);
        return false;
    }
    commands->running = true;
    step_again(commands->context);
    commands->request = (struct message){
        type, .command = {random_next(&commands->context->random), proposer, 0}, .blob = blob};
    commands->ballot = 0;
    return true;
}

bool commands_reconfigure(struct commands *commands, const struct membership *target) {
    struct blob *encoded = membership_encode(target);
    return encoded && start(commands, MESSAGE_RECONFIGURE, 0, encoded);
}

bool commands_transfer(struct commands *commands, int proposer) {
    uint64_t id = proposer < 0 ? NO_ID : min_u64((uint64_t)proposer, MAX_PROPOSERS);
    return start(commands, MESSAGE_TRANSFER, id, NULL);
}

void commands_cancel(struct commands *commands) {
    message_clear(&commands->request);
    commands->running = false;
}

void commands_trim(struct commands *commands, uint64_t index) {
    commands->trim_index = max_u64(commands->trim_index, index);
    step_again(commands->context);
}

static void report(struct commands *commands, const struct progress *progress, const char *reason) {
    if (progress->stage == STAGE_DONE || progress->stage == STAGE_REFUSED)
        commands_cancel(commands);
    commands->context->effects.progress(commands->context->effects.context, progress, reason);
}

void commands_on_progress(struct commands *commands, const struct message *message) {
    if (!commands->running || message->progress.id != commands->request.command.id ||
        message->progress.stage > STAGE_REFUSED)
        return;
    char reason[1024] = "";
    for (size_t i = 0; i < blob_size(message->blob) && i < sizeof reason - 1; i++) {
        uint8_t byte = message->blob->bytes[i];
        reason[i] = (char)(byte < ' ' || byte > '~' ? '?' : byte);
    }
    report(commands, &message->progress, message->progress.stage == STAGE_REFUSED ? reason : NULL);
}

/* The acceptors pass it on among themselves, so it is sent only once. */
static void send_trim(struct commands *commands) {
    /* Never beyond the log, where it would drop values that nobody has seen yet. */
    uint64_t known = max_u64(commands->log->state.index, commands->delivery->delivered);
    struct message trim = {MESSAGE_TRIM, .trim = {min_u64(commands->trim_index, known)}};
    peers_send_each(commands->peers, log_acceptors(commands->log), &trim);
    commands->trim_index = 0;
}

static bool has_handed_over(const struct commands *commands, bool may_lead) {
    const struct message *request = &commands->request;
    return request->type == MESSAGE_TRANSFER && request->command.proposer == NO_ID && !may_lead &&
           (!commands->ballot || detector_server(commands->detector));
}

/* The successor may have announced this acceptor alone, for want of news from the others. */
static bool is_still_needed(struct commands *commands) {
    struct context *context = commands->context;
    return commands->ballot && peers_list_own_acceptor(commands->peers) &&
           set_equals(commands->detector->announced, set_of(context->options.id)) &&
           !is_due(context, commands->sent_at + peers_gossip_span(commands->peers));
}

void commands_step(struct commands *commands, bool may_lead) {
    if (commands->trim_index && log_epoch(commands->log))
        send_trim(commands);
    if (!commands->running)
        return;
    if (has_handed_over(commands, may_lead)) {
        if (!is_still_needed(commands))
            report(commands,
                   &(struct progress){.id = commands->request.command.id, .stage = STAGE_DONE},
                   NULL);
        return;
    }
    const struct peer *leader = detector_server(commands->detector);
    if (!leader || (commands->ballot == commands->detector->ballot &&
                    !is_due(commands->context, commands->sent_at + REPEAT_INTERVAL)))
        return;
    if (!commands->ballot)
        commands->request.command.revision = commands->peers->newest.membership->revision;
    commands->ballot = commands->detector->ballot;
    commands->sent_at = commands->context->now;
    context_send(commands->context, leader->link, &commands->request);
    wake_by(commands->context, commands->context->now + REPEAT_INTERVAL);
}
