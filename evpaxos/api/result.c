/* What each result means. */
#include <fpaxos.h>

const char *fpaxos_version(void) {
    return FPAXOS_VERSION;
}

const char *fpaxos_result_text(enum fpaxos_result result) {
    static const char *const texts[] = {
        [FPAXOS_OK] = "done",
        [FPAXOS_IN_PROGRESS] = "in progress",
        [FPAXOS_SKIPPED] = "chosen, but this node jumped over it",
        [FPAXOS_FULL] = "too much is waiting already",
        [FPAXOS_TOO_LARGE] = "larger than 16 MiB",
        [FPAXOS_NO_MEMORY] = "out of memory",
        [FPAXOS_INVALID] = "invalid request",
        [FPAXOS_BUSY] = "a command, or too many surveys, are running",
        [FPAXOS_REFUSED] = "refused by the leader",
        [FPAXOS_STOPPED] = "the node has stopped",
        [FPAXOS_STRANDED] = "the next value is trimmed, and there is no snapshot",
        [FPAXOS_TIMED_OUT] = "timed out",
        [FPAXOS_EXPIRED] = "the cluster forgot this client",
        [FPAXOS_INTERRUPTED] = "the node stopped before it knew the outcome",
        [FPAXOS_FENCED] = "that leadership is over",
    };
    return (size_t)result < sizeof texts / sizeof *texts ? texts[result] : "unknown result";
}

bool fpaxos_may_be_chosen(enum fpaxos_result result) {
    return result < FPAXOS_FULL || (result > FPAXOS_STRANDED && result != FPAXOS_FENCED);
}
