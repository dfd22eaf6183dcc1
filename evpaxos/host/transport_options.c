#include "evpaxos/host/transport_options.h"

#include <string.h>

struct address bind_address(const struct evpaxos_config *config, const struct address *configured) {
    struct address address = *configured;
    if (*config->listen_address)
        memcpy(address.host, config->listen_address, sizeof address.host);
    return address;
}

struct membership *members_to_face(const struct evpaxos_config *config) {
    return *config->listen_address ? NULL : config->membership;
}

static void add_listener(struct transport_options *options, const struct evpaxos_config *config,
                         const struct address *configured) {
    struct address *address = &options->listen[options->listen_count++];
    *address = bind_address(config, configured);
    if (config->listen_port)
        address->port = config->listen_port;
}

static bool find_tls_files(struct transport_options *options, const struct evpaxos_config *config,
                           char *const chosen[TLS_FILES], struct tls_paths *paths,
                           struct error *error) {
    const char *configured[TLS_FILES] = {config->tls_ca, config->tls_cert, config->tls_key};
    const char **found[TLS_FILES] = {&options->tls_ca, &options->tls_cert, &options->tls_key};
    int id = options->id == NO_ID ? -1 : options->id;
    for (int file = 0; file < TLS_FILES; file++) {
        if (!chosen[file] && !*configured[file])
            continue;
        if (!config_expand_path(chosen[file] ? chosen[file] : configured[file], id, paths->of[file],
                                error))
            return false;
        *found[file] = paths->of[file];
    }
    return (!options->tls_ca == !options->tls_cert && !options->tls_ca == !options->tls_key) ||
           error_set(error, "TLS needs all three of a CA, a certificate and a key");
}

bool transport_options_from_config(struct transport_options *options,
                                   const struct evpaxos_config *config, enum fpaxos_role role,
                                   int id, char *const chosen[TLS_FILES], struct tls_paths *paths,
                                   struct error *error) {
    *options = transport_default_options();
    options->cluster_name = config->cluster_name;
    options->tcp_nodelay = config->tcp_nodelay;
    options->pause_us = config->leader_timeout_us;
    options->members = members_to_face(config);
    options->tls_names = (struct tls_names){config->tls_names, config->tls_name_count};
    options->id = id;
    options->acceptor = role == FPAXOS_REPLICA || role == FPAXOS_ACCEPTOR;
    options->proposer = role == FPAXOS_REPLICA || role == FPAXOS_PROPOSER;
    if (options->acceptor)
        add_listener(options, config, &config->membership->acceptors[id]);
    if (options->proposer)
        add_listener(options, config, &config->membership->proposers[id]);
    return find_tls_files(options, config, chosen, paths, error);
}
