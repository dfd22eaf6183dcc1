/* Reconfiguring and moving leadership: starts the core's command, and reports how it gets on. */
#include "evpaxos/config/config.h"
#include "evpaxos/host/host.h"

#include <evpaxos/config.h>

#include <string.h>

static enum fpaxos_result may_start(const struct fpaxos_node *host) {
    if (host->stopped)
        return FPAXOS_STOPPED;
    return host->command.running ? FPAXOS_BUSY : FPAXOS_OK;
}

static void renew_deadline(struct running_command *command, uint64_t now) {
    command->deadline = command->timeout_us ? now + command->timeout_us : NO_DEADLINE;
}

static enum fpaxos_result start(struct fpaxos_node *host, unsigned timeout_ms,
                                fpaxos_progress_fn *report, void *arg) {
    host->command = (struct running_command){
        .running = true,
        .result = FPAXOS_IN_PROGRESS,
        .text = {"waiting for a leader"},
        .timeout_us = UINT64_C(1000) * timeout_ms,
        .report = report,
        .arg = arg,
    };
    renew_deadline(&host->command, clock_us());
    host_wake(host);
    return FPAXOS_OK;
}

/* Frees the target. If that is NULL, `error` says why. */
static enum fpaxos_result reconfigure(struct fpaxos_node *host, struct evpaxos_config *target,
                                      unsigned timeout_ms, fpaxos_progress_fn *report, void *arg,
                                      struct error *error) {
    if (!target)
        return FPAXOS_INVALID;
    enum fpaxos_result result = may_start(host);
    if (result == FPAXOS_OK && !node_reconfigure(host->core, target->membership))
        result = FPAXOS_NO_MEMORY;
    evpaxos_config_free(target);
    error_set(error, "%s", fpaxos_result_text(result));
    return result == FPAXOS_OK ? start(host, timeout_ms, report, arg) : result;
}

enum fpaxos_result fpaxos_reconfigure(struct fpaxos_node *node, const char *config_path,
                                      unsigned timeout_ms, fpaxos_progress_fn *progress, void *arg,
                                      char *error, size_t error_size) {
    struct error why;
    enum fpaxos_result result =
        reconfigure(node, config_read_file(config_path, &why), timeout_ms, progress, arg, &why);
    if (result != FPAXOS_OK)
        error_export(&why, error, error_size);
    return result;
}

enum fpaxos_result fpaxos_reconfigure_text(struct fpaxos_node *node, const char *config_text,
                                           unsigned timeout_ms, fpaxos_progress_fn *progress,
                                           void *arg, char *error, size_t error_size) {
    struct error why;
    enum fpaxos_result result =
        reconfigure(node, host_parse_config(config_text, &why), timeout_ms, progress, arg, &why);
    if (result != FPAXOS_OK)
        error_export(&why, error, error_size);
    return result;
}

enum fpaxos_result fpaxos_transfer(struct fpaxos_node *node, int proposer, unsigned timeout_ms,
                                   fpaxos_progress_fn *progress, void *arg) {
    if (proposer < 0 || proposer >= MAX_PROPOSERS)
        return FPAXOS_INVALID;
    enum fpaxos_result result = may_start(node);
    if (result != FPAXOS_OK)
        return result;
    if (!node_transfer(node->core, proposer))
        return FPAXOS_NO_MEMORY;
    return start(node, timeout_ms, progress, arg);
}

static void set_news(struct running_command *command, enum fpaxos_result result, const char *text) {
    command->has_news = true;
    command->result = result;
    error_set_escaped(&command->text, text);
}

enum fpaxos_result fpaxos_hand_over(struct fpaxos_node *node, unsigned timeout_ms,
                                    fpaxos_progress_fn *progress, void *arg) {
    enum fpaxos_result result = may_start(node);
    if (result != FPAXOS_OK)
        return result;
    struct node_view view = node_view(node->core);
    bool needed = view.leading && view.membership->proposer_count > 1;
    if (needed && !node_transfer(node->core, -1))
        return FPAXOS_NO_MEMORY;
    start(node, timeout_ms, progress, arg);
    node->command.hands_over = true;
    if (!needed)
        set_news(&node->command, FPAXOS_OK, "nothing to hand over");
    return FPAXOS_OK;
}

static enum fpaxos_result describe(const struct progress *progress, const char *reason,
                                   struct error *text) {
    switch (progress->stage) {
    case STAGE_CONTACTING:
        error_set(text, "contacting the members");
        return FPAXOS_IN_PROGRESS;
    case STAGE_CATCHING_UP:
        error_set(text,
                  "catching up: %" PRIu64 " of %" PRIu64 " acceptors ready, %" PRIu64
                  " values behind",
                  progress->ready, progress->needed, progress->values_behind);
        return FPAXOS_IN_PROGRESS;
    case STAGE_DONE:
        error_set(text, "done");
        return FPAXOS_OK;
    case STAGE_REFUSED:
        error_set(text, "%s", reason ? reason : fpaxos_result_text(FPAXOS_REFUSED));
        return FPAXOS_REFUSED;
    default:
        error_set(text, "switching over");
        return FPAXOS_IN_PROGRESS;
    }
}

void command_progress(void *context, const struct progress *progress, const char *reason) {
    struct fpaxos_node *host = context;
    struct running_command *command = &host->command;
    struct error text;
    enum fpaxos_result result = describe(progress, reason, &text);
    if (!command->running || command->result != FPAXOS_IN_PROGRESS ||
        strcmp(text.text, command->text.text) == 0)
        return;
    /* Under load a member that is down falls ever further behind, which is news but no progress. */
    const struct progress *before = &command->progress;
    if (progress->stage != before->stage || progress->ready > before->ready ||
        progress->values_behind < before->values_behind)
        renew_deadline(command, host->now);
    command->progress = *progress;
    set_news(command, result, text.text);
}

static void tell(struct running_command *command) {
    struct error text = command->text; /* the callback may start another command */
    command->has_news = false;
    command->running = command->result == FPAXOS_IN_PROGRESS;
    if (command->report)
        command->report(command->result, text.text, command->arg);
}

static bool may_have_successor(const struct fpaxos_node *host) {
    int proposers = node_view(host->core).membership->proposer_count;
    for (int id = 0; id < proposers; id++)
        if (id != host->id && !node_view_member(host->core, true, id).unreachable)
            return true;
    return false;
}

void command_report(struct fpaxos_node *host) {
    struct running_command *command = &host->command;
    if (!command->running)
        return;
    if (command->result == FPAXOS_IN_PROGRESS && command->hands_over && !may_have_successor(host)) {
        node_cancel_command(host->core);
        set_news(command, FPAXOS_REFUSED, "no other proposer is up");
    }
    if (command->result == FPAXOS_IN_PROGRESS && host->now >= command->deadline) {
        node_cancel_command(host->core);
        error_wrap(&command->text, "timed out");
        command->result = FPAXOS_TIMED_OUT;
        command->has_news = true;
    }
    if (command->has_news)
        tell(command);
}

void command_abandon(struct fpaxos_node *host) {
    struct running_command *command = &host->command;
    if (!command->running)
        return;
    if (command->result == FPAXOS_IN_PROGRESS)
        set_news(command, FPAXOS_INTERRUPTED, fpaxos_result_text(FPAXOS_INTERRUPTED));
    tell(command);
}
