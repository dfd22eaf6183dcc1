/* LibPaxos3's questions about the members of a config. */
#include "evpaxos/config/config.h"

#include <evpaxos/config.h>

#include <netdb.h>
#include <string.h>

static const struct address *find_member(const struct evpaxos_config *config, bool proposer,
                                         int id) {
    const struct membership *membership = config->membership;
    int count = proposer ? membership->proposer_count : membership->acceptor_count;
    if (id >= 0 && id < count)
        return proposer ? &membership->proposers[id] : &membership->acceptors[id];
    paxos_log_error("there is no %s %d: the config names %d, with ids from 0",
                    proposer ? "proposer" : "acceptor", id, count);
    return NULL;
}

static struct sockaddr_in resolve(const struct address *address) {
    struct sockaddr_in result = {0};
    if (!address)
        return result;
    struct addrinfo hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM}, *found;
    if (strchr(address->host, ':'))
        hints.ai_flags = AI_NUMERICHOST;
    int failure = getaddrinfo(address->host, NULL, &hints, &found);
    if (failure) {
        paxos_log_error("host %s has no IPv4 address for a struct sockaddr_in: %s", address->host,
                        gai_strerror(failure));
        return result;
    }
    memcpy(&result, found->ai_addr, sizeof result);
    result.sin_port = htons(address->port);
    freeaddrinfo(found);
    return result;
}

static int port_of(const struct address *address) {
    return address ? address->port : -1;
}

int evpaxos_acceptor_count(struct evpaxos_config *config) {
    return config->membership->acceptor_count;
}

struct sockaddr_in evpaxos_proposer_address(struct evpaxos_config *config, int id) {
    return resolve(find_member(config, true, id));
}

struct sockaddr_in evpaxos_acceptor_address(struct evpaxos_config *config, int id) {
    return resolve(find_member(config, false, id));
}

int evpaxos_proposer_listen_port(struct evpaxos_config *config, int id) {
    return port_of(find_member(config, true, id));
}

int evpaxos_acceptor_listen_port(struct evpaxos_config *config, int id) {
    return port_of(find_member(config, false, id));
}
