/* What the config tests share. */
#ifndef UNIT_CONFIG_READING_H
#define UNIT_CONFIG_READING_H

#include "evpaxos/config/config.h"

#include <evpaxos/config.h>

#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define THREE "replica 0 127.0.0.1 8800\nreplica 1 127.0.0.1 8801\nreplica 2 127.0.0.1 8802\n"
#define FOUR THREE "replica 3 127.0.0.1 8803\n"
#define COUNT(array) (sizeof(array) / sizeof *(array))

static inline struct evpaxos_config *expect_valid(struct evpaxos_config *config,
                                                  const struct error *error) {
    if (!config) {
        fail_msg("%s", error->text);
        abort(); /* CMocka does not declare that it never returns. */
    }
    return config;
}

static inline struct evpaxos_config *read_bytes(const void *bytes, size_t size) {
    struct error error;
    return expect_valid(config_read_text("t.conf", bytes, size, &error), &error);
}

static inline struct evpaxos_config *read_text(const char *text) {
    return read_bytes(text, strlen(text));
}

static inline void assert_contains(const char *text, const char *part) {
    if (!strstr(text, part))
        fail_msg("\"%s\" lacks \"%s\"", text, part);
}

static inline struct error refusal(const void *bytes, size_t size) {
    struct error error = {""};
    if (config_read_text("t.conf", bytes, size, &error))
        fail_msg("accepted: %.*s", (int)size, (const char *)bytes);
    return error;
}

static inline void assert_refused(const char *text, const char *part) {
    assert_contains(refusal(text, strlen(text)).text, part);
}

/* The size of the smallest quorum among the lowest ids. */
static inline int quorum_size(const struct evpaxos_config *config, enum phase phase) {
    int size = 0;
    while (!quorum_reached(config->membership->quorums, phase, set_of_first(size)))
        size++;
    return size;
}

static inline void assert_quorums(const char *text, int q1, int q2) {
    struct evpaxos_config *config = read_text(text);
    assert_int_equal(quorum_size(config, PHASE_1), q1);
    assert_int_equal(quorum_size(config, PHASE_2), q2);
    evpaxos_config_free(config);
}

#endif
