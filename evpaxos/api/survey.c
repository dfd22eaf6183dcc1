/* Asks the members for their status, and waits for the answers. */
#include "evpaxos/api/status.h"

#include <stdlib.h>
#include <utlist.h>

enum { DEFAULT_TIMEOUT_MS = 1000, REPEAT_US = 100000, MAX_SURVEYS = 64 };

struct survey {
    uint64_t started_at, asked_at, deadline;
    fpaxos_survey_fn *done;
    void *arg;
    struct survey *next;
};

enum fpaxos_result fpaxos_survey(struct fpaxos_node *node, unsigned timeout_ms,
                                 fpaxos_survey_fn *done, void *arg) {
    if (node->stopped)
        return FPAXOS_STOPPED;
    if (!done)
        return FPAXOS_INVALID;
    struct survey *survey;
    int count;
    LL_COUNT(node->surveys, survey, count);
    if (count == MAX_SURVEYS)
        return FPAXOS_BUSY;
    survey = malloc(sizeof *survey);
    if (!survey)
        return FPAXOS_NO_MEMORY;
    uint64_t now = clock_us();
    uint64_t deadline = now + UINT64_C(1000) * (timeout_ms ? timeout_ms : DEFAULT_TIMEOUT_MS);
    *survey = (struct survey){now, now, deadline, done, arg, NULL};
    LL_APPEND(node->surveys, survey);
    node_ping_members(node->core);
    host_wake(node);
    return FPAXOS_OK;
}

static bool all_accounted_for(const struct node *core, bool proposers, int count, uint64_t since) {
    for (int id = 0; id < count; id++) {
        struct member_view member = node_view_member(core, proposers, id);
        if (member.heard_at < since && (!member.unreachable || member.may_have_moved))
            return false;
    }
    return true;
}

static bool is_over(const struct fpaxos_node *host, const struct survey *survey) {
    const struct membership *members = node_view(host->core).membership;
    return host->now >= survey->deadline ||
           (all_accounted_for(host->core, false, members->acceptor_count, survey->started_at) &&
            all_accounted_for(host->core, true, members->proposer_count, survey->started_at));
}

static void finish(struct fpaxos_node *host, struct survey *survey) {
    LL_DELETE(host->surveys, survey);
    struct fpaxos_status *status = NULL;
    enum fpaxos_result result = FPAXOS_STOPPED;
    if (!host->stopped) {
        status = status_new(host->core, survey->started_at);
        result = status ? FPAXOS_OK : FPAXOS_NO_MEMORY;
    }
    survey->done(result, status, survey->arg);
    free(status);
    free(survey);
}

void surveys_report(struct fpaxos_node *host) {
    for (struct survey *survey = host->surveys; survey; survey = survey->next) {
        if (is_over(host, survey)) {
            finish(host, survey);
            host->needs_step |= host->surveys != NULL; /* the callback may have changed the list */
            return;
        }
        if (host->now >= survey->asked_at + REPEAT_US) {
            survey->asked_at = host->now;
            node_ping_members(host->core);
            host->needs_step = true;
        }
    }
}

uint64_t surveys_due(const struct fpaxos_node *host) {
    uint64_t due = NO_DEADLINE;
    for (const struct survey *survey = host->surveys; survey; survey = survey->next)
        due = earlier(due, earlier(survey->deadline, survey->asked_at + REPEAT_US));
    return due;
}

void surveys_abandon(struct fpaxos_node *host) {
    while (host->surveys)
        finish(host, host->surveys);
}

void surveys_forget(struct fpaxos_node *host) {
    while (host->surveys) {
        struct survey *survey = host->surveys;
        host->surveys = survey->next;
        free(survey);
    }
}
