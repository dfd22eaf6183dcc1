/* The members that a config file names. */
#ifndef FPAXOS_EVPAXOS_CONFIG_H
#define FPAXOS_EVPAXOS_CONFIG_H

#include <fpaxos/export.h>

#include <netinet/in.h>

#ifdef __cplusplus
extern "C" {
#endif

struct evpaxos_config;

/* NULL if the file cannot be read or has a mistake, which goes to paxos_log_error. */
FPAXOS_API struct evpaxos_config *evpaxos_config_read(const char *path);
/* Takes NULL too. */
FPAXOS_API void evpaxos_config_free(struct evpaxos_config *config);

FPAXOS_API int evpaxos_acceptor_count(struct evpaxos_config *config);

/* A host name is looked up now, which may block. If there is no such member, or it has no IPv4
 * address, the reason goes to paxos_log_error and the result is all zeros (AF_UNSPEC). */
FPAXOS_API struct sockaddr_in evpaxos_proposer_address(struct evpaxos_config *config, int id);
FPAXOS_API struct sockaddr_in evpaxos_acceptor_address(struct evpaxos_config *config, int id);

/* -1 if there is no such member. */
FPAXOS_API int evpaxos_proposer_listen_port(struct evpaxos_config *config, int id);
FPAXOS_API int evpaxos_acceptor_listen_port(struct evpaxos_config *config, int id);

#ifdef __cplusplus
}
#endif

#endif
