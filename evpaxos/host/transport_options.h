/* What a config says about a node's transport. */
#ifndef EVPAXOS_HOST_TRANSPORT_OPTIONS_H
#define EVPAXOS_HOST_TRANSPORT_OPTIONS_H

#include "evpaxos/config/config.h"
#include "evpaxos/host/host.h"
#include "evpaxos/net/transport.h"

struct tls_paths {
    char of[TLS_FILES][CONFIG_PATH_SIZE];
};

/* A file in `chosen` overrides the config's. The options point into `config` and `paths`. */
bool transport_options_from_config(struct transport_options *options,
                                   const struct evpaxos_config *config, enum fpaxos_role role,
                                   int id, char *const chosen[TLS_FILES], struct tls_paths *paths,
                                   struct error *error);
/* A member's address, with listen-address for its host if that is set. */
struct address bind_address(const struct evpaxos_config *config, const struct address *configured);
/* For listener_options: none if the file says where to listen. */
struct membership *members_to_face(const struct evpaxos_config *config);

#endif
