#include "bind_name.h"

#include "cli.h"

#include <errno.h>
#include <netdb.h>
#include <stddef.h>
#include <unistd.h>

static struct addrinfo *look_up(const char *host, int flags, int *failure) {
    struct addrinfo hints = {.ai_flags = flags, .ai_socktype = SOCK_STREAM}, *address;
    *failure = getaddrinfo(host, "0", &hints, &address);
    return *failure ? NULL : address;
}

static const char *obstacle(const char *host) {
    int failure;
    struct addrinfo *address = look_up(host, 0, &failure);
    if (!address)
        return gai_strerror(failure);
    int probe = socket(address->ai_family, SOCK_STREAM, 0);
    bool elsewhere = probe >= 0 && bind(probe, address->ai_addr, address->ai_addrlen) != 0 &&
                     errno == EADDRNOTAVAIL;
    if (probe >= 0)
        close(probe);
    freeaddrinfo(address);
    return elsewhere ? "its address is not this machine's" : NULL;
}

void await_bind_name(const char *host) {
    int failure;
    struct addrinfo *number = look_up(host, AI_NUMERICHOST, &failure);
    if (number)
        freeaddrinfo(number);
    const char *reason = number || !*host ? NULL : obstacle(host);
    if (reason)
        cli_say("waiting for the name '%s' of --bind: %s", host, reason);
    for (; reason; reason = obstacle(host))
        sleep(1);
}
