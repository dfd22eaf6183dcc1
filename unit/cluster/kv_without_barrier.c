/* Linked into a copy of kv with --wrap, so that its reads wait for nothing. The linearizability
 * check must catch that copy. */
#include "program.h"

struct read {
    fpaxos_done_fn *done;
    void *arg;
};

static void complete(int descriptor, short what, void *arg) {
    struct read read = *(struct read *)arg;
    free(arg);
    read.done(FPAXOS_OK, 0, read.arg);
}

enum fpaxos_result __wrap_fpaxos_read_barrier(struct fpaxos_node *node, unsigned timeout_ms,
                                              fpaxos_done_fn *done, void *arg) {
    struct read *read = or_exit(malloc(sizeof *read));
    *read = (struct read){done, arg};
    if (event_base_once(program.base, -1, EV_TIMEOUT, complete, read, NULL) != 0)
        abort();
    return FPAXOS_OK;
}
