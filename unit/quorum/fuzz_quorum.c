/* The first byte counts the acceptors. The rest is a stored system, and is also "Q1;Q2". */
#include "paxos/quorum/picker.h"

#include <stdlib.h>
#include <string.h>

static void exercise(struct quorum_system *system, int acceptors, bool proved) {
    if (!system)
        return;
    struct acceptor_set everyone = set_of_first(acceptors);
    struct pick pick = {system, PHASE_1, acceptors, everyone, .random = &(struct random){1}};
    struct acceptor_set q1 = picker_pick(picker_builtin("random"), &pick);
    INVARIANT(!set_is_empty(q1) && quorum_reached(system, PHASE_1, q1));
    INVARIANT(!proved || !quorum_reached(system, PHASE_2, set_minus(everyone, q1)));

    struct encoder encoder = {0};
    quorum_system_encode(system, &encoder);
    struct blob *stored = encoder_finish(&encoder);
    INVARIANT(stored);
    struct decoder decoder = decoder_of(stored);
    struct quorum_system *copy = quorum_system_decode(acceptors, &decoder);
    INVARIANT(copy && quorum_system_fingerprint(copy) == quorum_system_fingerprint(system));
    quorum_system_free(copy);
    quorum_system_free(system);
    blob_release(stored);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (!size)
        return 0;
    struct decoder decoder = {data + 1, data + size, false};
    exercise(quorum_system_decode(data[0], &decoder), data[0], false);

    char *q1 = strndup((const char *)data + 1, size - 1);
    INVARIANT(q1);
    char *q2 = strchr(q1, ';');
    if (q2)
        *q2++ = '\0';
    struct error error;
    exercise(quorum_system_parse(data[0], q1, q2, &error), data[0], true);
    free(q1);
    return 0;
}
