/* Any bytes give either a printable error or a membership that survives being stored. */
#include "evpaxos/config/config.h"

#include <evpaxos/config.h>

#include <string.h>

static void check_error(const struct error *error) {
    INVARIANT(!strncmp(error->text, "fuzz:", 5));
    for (const char *at = error->text; *at; at++)
        INVARIANT(*at >= ' ' && *at <= '~');
}

static void check_config(const struct evpaxos_config *config) {
    struct membership *copy = membership_copy(config->membership);
    INVARIANT(copy && membership_same_layout(copy, config->membership));
    struct acceptor_set all = set_of_first(copy->acceptor_count);
    for (int size = 0; size <= copy->acceptor_count; size++) {
        struct acceptor_set some = set_of_first(size);
        INVARIANT(!quorum_reached(copy->quorums, PHASE_1, some) ||
                  !quorum_reached(copy->quorums, PHASE_2, set_minus(all, some)));
    }
    membership_release(copy);
    char path[CONFIG_PATH_SIZE];
    INVARIANT(!config_store_directory(config, 1, path, NULL) || strchr(path, '1'));
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
    struct error error;
    struct evpaxos_config *config = config_read_text("fuzz", bytes, size, &error);
    if (config)
        check_config(config);
    else
        check_error(&error);
    evpaxos_config_free(config);
    return 0;
}
