/* What the application chooses before it opens a node. */
#include "evpaxos/host/host.h"

#include <stdlib.h>
#include <string.h>

struct fpaxos_options *fpaxos_options_new(enum fpaxos_role role, int id, void *arg) {
    struct fpaxos_options *options = malloc(sizeof *options);
    if (options)
        *options = (struct fpaxos_options){.role = role, .id = id, .callbacks.arg = arg};
    return options;
}

void fpaxos_options_free(struct fpaxos_options *options) {
    for (int file = 0; options && file < TLS_FILES; file++)
        free(options->tls[file]);
    free(options);
}

void fpaxos_options_on_deliver(struct fpaxos_options *options, fpaxos_deliver_fn *deliver) {
    if (options)
        options->callbacks.deliver = deliver;
}

void fpaxos_options_on_burst_end(struct fpaxos_options *options, fpaxos_burst_fn *burst_end,
                                 bool hold_completions) {
    if (!options)
        return;
    options->callbacks.burst_end = burst_end;
    options->holds_completions = burst_end && hold_completions;
}

void fpaxos_options_on_snapshot(struct fpaxos_options *options, fpaxos_save_fn *save,
                                fpaxos_restore_fn *restore) {
    if (!options)
        return;
    options->callbacks.save = save;
    options->callbacks.restore = restore;
}

void fpaxos_options_on_leader(struct fpaxos_options *options, fpaxos_leader_fn *leader) {
    if (options)
        options->callbacks.leader = leader;
}

void fpaxos_options_on_fence(struct fpaxos_options *options, fpaxos_fence_fn *fence) {
    if (options)
        options->callbacks.fence = fence;
}

void fpaxos_options_on_room(struct fpaxos_options *options, fpaxos_room_fn *room) {
    if (options)
        options->callbacks.room = room;
}

void fpaxos_options_on_error(struct fpaxos_options *options, fpaxos_error_fn *error) {
    if (options)
        options->callbacks.error = error;
}

void fpaxos_options_on_log(struct fpaxos_options *options, fpaxos_log_fn *log) {
    if (options)
        options->callbacks.log = log;
}

void fpaxos_options_set_deliver_while_saving(struct fpaxos_options *options, bool deliver) {
    if (options)
        options->delivers_while_saving = deliver;
}

void fpaxos_options_set_own_loop(struct fpaxos_options *options, bool own) {
    if (options)
        options->own_loop = own;
}

void fpaxos_options_set_log_level(struct fpaxos_options *options, enum fpaxos_log_level level) {
    if (!options)
        return;
    options->sets_log_level = true;
    options->log_level = level;
}

void fpaxos_options_set_tls(struct fpaxos_options *options, const char *ca_path,
                            const char *cert_path, const char *key_path) {
    const char *paths[] = {[TLS_CA] = ca_path, [TLS_CERT] = cert_path, [TLS_KEY] = key_path};
    for (int file = 0; options && file < TLS_FILES; file++) {
        free(options->tls[file]);
        options->tls[file] = paths[file] ? strdup(paths[file]) : NULL;
        options->out_of_memory |= paths[file] && !options->tls[file];
    }
}
