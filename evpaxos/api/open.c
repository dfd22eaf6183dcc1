/* Puts a node together from its config and options. */
#include "evpaxos/api/quorum.h"
#include "evpaxos/config/config.h"
#include "evpaxos/host/host.h"
#include "evpaxos/host/own_loop.h"
#include "evpaxos/host/store_options.h"
#include "evpaxos/host/transport_options.h"

#include <evpaxos/config.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

static bool accepts(enum fpaxos_role role) {
    return role == FPAXOS_REPLICA || role == FPAXOS_ACCEPTOR;
}

static bool proposes(enum fpaxos_role role) {
    return role == FPAXOS_REPLICA || role == FPAXOS_PROPOSER;
}

static bool check_id(const struct fpaxos_options *options, const char *kind, int count,
                     struct error *error) {
    if (options->id >= 0 && options->id < count)
        return true;
    if (!count)
        return error_set(error, "cannot be %s %d: the config names no %s", role_name(options->role),
                         options->id, kind);
    return error_set(error, "cannot be %s %d: the config's %s ids go from 0 to %d",
                     role_name(options->role), options->id, kind, count - 1);
}

static bool check_options(const struct fpaxos_options *options, const struct membership *members,
                          struct error *error) {
    if (!options || options->out_of_memory)
        return error_set(error, "no options, as when fpaxos_options_new is out of memory");
    const struct callbacks *callbacks = &options->callbacks;
    if ((unsigned)options->role > FPAXOS_CLIENT)
        return error_set(error, "%d is not a role", (int)options->role);
    if (options->role == FPAXOS_CLIENT && callbacks->deliver)
        return error_set(error, "a client cannot deliver; open a learner, which can submit too");
    if (callbacks->save && !callbacks->restore)
        return error_set(error, "a save callback needs a restore callback");
    if (callbacks->restore && !callbacks->deliver)
        return error_set(error, "snapshot callbacks need a deliver callback");
    if (callbacks->burst_end && !callbacks->deliver)
        return error_set(error, "a burst callback needs a deliver callback");
    return (!accepts(options->role) ||
            check_id(options, "acceptor", members->acceptor_count, error)) &&
           (!proposes(options->role) ||
            check_id(options, "proposer", members->proposer_count, error));
}

static bool open_core(struct fpaxos_node *host, const struct evpaxos_config *config,
                      struct error *error) {
    /* Only proposers pick, so other programs need not know the name. */
    const struct picker *picker = picker_find(proposes(host->role) ? config->picker : "random");
    if (!picker)
        return error_set(
            error,
            "there is no quorum-picker \"%s\"; use balanced, random, fastest, fixed or all, or "
            "call fpaxos_register_picker first",
            config->picker);
    struct node_options options = node_default_options();
    if (getrandom(&options.seed, sizeof options.seed, 0) != sizeof options.seed)
        return error_set(error, "cannot get random bytes: %s", strerror(errno));
    options.id = host->id;
    options.acceptor = accepts(host->role);
    options.proposer = proposes(host->role);
    options.delivers = host->callbacks.deliver != NULL;
    options.saves = host->callbacks.save != NULL;
    options.restores = host->callbacks.restore != NULL;
    options.delivers_while_saving = host->delivers_while_saving;
    options.join = config->join;
    options.catch_up = config->learner_catch_up;
    if (!options.catch_up && options.delivers && host->id != NO_ID)
        host_log(host, LEVEL_INFO,
                 "learner-catch-up no applies only to learners; a member delivers every value");
    options.membership = config->membership;
    options.picker = *picker;
    options.prefer = config->prefer;
    memcpy(options.group, config->group, sizeof options.group);
    if (config->pipeline_slots)
        options.pipeline_slots = config->pipeline_slots;
    options.max_retry_us = config->max_retry_us;
    options.leader_timeout_us = config->leader_timeout_us;
    options.retain_bytes = config->retain_bytes;
    options.snapshot_bytes = config->snapshot_bytes;
    struct node_effects effects = host_effects(host);
    host->core = node_new(&options, &effects, clock_us());
    return host->core || error_set(error, "out of memory");
}

static void store_logged(void *context, bool is_error, const char *text) {
    host_log_line(context, is_error ? LEVEL_ERROR : LEVEL_INFO, text);
}

static void store_synced(void *context, uint64_t latency_us) {
    struct fpaxos_node *host = context;
    histogram_add(&host->sync_latency, latency_us);
}

static bool open_store(struct fpaxos_node *host, const struct evpaxos_config *config,
                       struct error *error) {
    if (!accepts(host->role))
        return true;
    char directory[CONFIG_PATH_SIZE];
    struct store_options options;
    if (!store_options_from_config(&options, config, host->id, directory, error))
        return false;
    options.context = host;
    options.log = store_logged;
    options.synced = store_synced;
    if (options.backend == STORE_MEMORY)
        host_log(host, LEVEL_INFO,
                 "the memory store is not durable: the log is lost if too many nodes stop; set "
                 "storage-backend wal, bdb or lmdb to keep it");
    host->store = store_open(&options, error);
    return host->store != NULL;
}

static bool open_transport(struct fpaxos_node *host, struct event_base *base,
                           const struct evpaxos_config *config, char *const tls[TLS_FILES],
                           struct error *error) {
    struct transport_options options;
    struct tls_paths paths;
    if (!transport_options_from_config(&options, config, host->role, host->id, tls, &paths, error))
        return false;
    struct transport_callbacks callbacks = host_transport_callbacks(host, options.proposer);
    host->transport = transport_new(base, &options, &callbacks, error);
    return host->transport != NULL;
}

static bool open_metrics(struct fpaxos_node *host, struct event_base *base,
                         const struct evpaxos_config *config, struct error *error) {
    if (!config->metrics_port || host->id == NO_ID)
        return true;
    const struct membership *members = config->membership;
    const struct address *own = accepts(host->role) ? members->acceptors : members->proposers;
    int port = config->metrics_port + host->id;
    /* A lone proposer may share its id and its machine with an acceptor. */
    if (!accepts(host->role) && host->id < members->acceptor_count &&
        strcmp(own[host->id].host, members->acceptors[host->id].host) == 0)
        port += MAX_ACCEPTORS;
    if (port > UINT16_MAX)
        return error_set(error, "metrics-port is too high: this proposer would serve on %d", port);
    struct address address = bind_address(config, &own[host->id]);
    address.port = (uint16_t)port;
    return metrics_serve(host, base, &address, members_to_face(config), error) ||
           error_wrap(error, "metrics-port");
}

static struct fpaxos_node *host_new(const struct fpaxos_options *options,
                                    const struct evpaxos_config *config) {
    struct fpaxos_node *host = malloc(sizeof *host);
    if (!host)
        return NULL;
    *host = (struct fpaxos_node){
        .role = options->role,
        .id = accepts(options->role) || proposes(options->role) ? options->id : NO_ID,
        .callbacks = options->callbacks,
        .holds_completions = options->holds_completions,
        .delivers_while_saving = options->delivers_while_saving,
        .log_level =
            options->sets_log_level ? options->log_level : (enum fpaxos_log_level)config->verbosity,
        .generation = process_generation(),
        .inbox = {.lock = PTHREAD_MUTEX_INITIALIZER, .descriptor = -1},
        .leader = -1,
        .reported_leader = -1,
    };
    if (!accepts(host->role))
        host->callbacks.save = NULL;
    return host;
}

static bool open_loop(struct fpaxos_node *host, struct event_base *base, bool own,
                      struct error *error) {
    if (!own) {
        host->base = base;
        return base || error_set(error, "no event_base");
    }
    if (base)
        return error_set(error, "a node with its own loop takes no event_base");
    host->own_loop = own_loop_new(error);
    host->base = host->own_loop ? own_loop_base(host->own_loop) : NULL;
    return host->base != NULL;
}

static struct fpaxos_node *host_open(struct event_base *base, const struct evpaxos_config *config,
                                     const struct fpaxos_options *options, struct error *error) {
    if (!check_options(options, config->membership, error))
        return NULL;
    struct fpaxos_node *host = process_watch_forks() ? host_new(options, config) : NULL;
    if (!host) {
        error_set(error, "out of memory");
        return NULL;
    }
    for (size_t i = 0; i < config->warning_count; i++)
        host_log(host, LEVEL_INFO, "warning: %s", config->warnings[i].text);
    /* The port comes before the store, so that a second start fails before it can trash files. */
    if (open_loop(host, base, options->own_loop, error) && open_core(host, config, error) &&
        open_transport(host, host->base, config, options->tls, error) &&
        open_metrics(host, host->base, config, error) && open_store(host, config, error) &&
        inbox_open(&host->inbox, error) &&
        (host_add_events(host, host->base) || error_set(error, "out of memory"))) {
        host_wake(host);
        return host;
    }
    host_destroy(host);
    return NULL;
}

/* Frees the config. If that is NULL, `why` says why. */
static struct fpaxos_node *open_with(struct event_base *base, struct evpaxos_config *config,
                                     const struct fpaxos_options *options, struct error *why,
                                     char *error, size_t error_size) {
    struct fpaxos_node *host = config ? host_open(base, config, options, why) : NULL;
    evpaxos_config_free(config);
    if (!host)
        error_export(why, error, error_size);
    return host;
}

struct evpaxos_config *host_parse_config(const char *text, struct error *error) {
    return config_read_text("config", text ? text : "", text ? strlen(text) : 0, error);
}

struct fpaxos_node *fpaxos_open(struct event_base *base, const char *config_path,
                                const struct fpaxos_options *options, char *error,
                                size_t error_size) {
    struct error why;
    return open_with(base, config_read_file(config_path, &why), options, &why, error, error_size);
}

struct fpaxos_node *fpaxos_open_text(struct event_base *base, const char *config_text,
                                     const struct fpaxos_options *options, char *error,
                                     size_t error_size) {
    struct error why;
    return open_with(base, host_parse_config(config_text, &why), options, &why, error, error_size);
}
