/* The limit for three replicas on loopback. All values in flight take, as one batch, the path that
 * a value must take (client, leader, follower, leader, client), with no protocol at all. Given a
 * directory, leader and follower each write and sync before they answer, side by side. */
#include "meter.h"

#include <arpa/inet.h>
#include <err.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { REPLY = 8, LOG_SIZE = 64 << 20, FILL = 1 << 20 };

static char *bytes;
static size_t batch;

static void connect_pair(int ends[2]) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    ends[0] = socket(AF_INET, SOCK_STREAM, 0);
    if (listener < 0 || ends[0] < 0 || bind(listener, (void *)&address, size) ||
        listen(listener, 1) || getsockname(listener, (void *)&address, &size) ||
        connect(ends[0], (void *)&address, size))
        err(1, "cannot connect");
    ends[1] = accept(listener, NULL, NULL);
    close(listener);
    for (int end = 0; end < 2; end++)
        if (ends[end] < 0 ||
            setsockopt(ends[end], IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)))
            err(1, "cannot set a connection up");
}

static void put(int descriptor, size_t size) {
    if (write(descriptor, bytes, size) != (ssize_t)size)
        err(1, "cannot write");
}

static bool get(int connection, size_t size) {
    return recv(connection, bytes, size, MSG_WAITALL) == (ssize_t)size;
}

/* Written once beforehand, so that a sync has no metadata to wait for. */
static int open_log(const char *directory) {
    if (!directory)
        return -1;
    int log = open(directory, O_TMPFILE | O_RDWR, 0600);
    if (log < 0)
        err(1, "cannot make a file in %s", directory);
    for (size_t size = 0; size < LOG_SIZE; size += FILL)
        put(log, FILL);
    if (fsync(log))
        err(1, "cannot sync");
    return log;
}

static void persist(int log) {
    if (log < 0)
        return;
    if ((size_t)lseek(log, 0, SEEK_CUR) + batch > LOG_SIZE)
        lseek(log, 0, SEEK_SET);
    put(log, batch);
    if (fdatasync(log))
        err(1, "cannot sync");
}

/* Starts a server that passes each batch on to `follower`, if there is one, and connects to it. */
static int start_server(int follower, int log) {
    int ends[2];
    connect_pair(ends);
    pid_t child = fork();
    if (child < 0)
        err(1, "cannot fork");
    close(ends[child > 0]);
    if (child > 0)
        return ends[0];
    while (get(ends[1], batch)) {
        if (follower >= 0)
            put(follower, batch);
        persist(log);
        if (follower >= 0 && !get(follower, REPLY))
            errx(1, "the follower has gone");
        put(ends[1], REPLY);
    }
    exit(0);
}

int main(int argc, char **argv) {
    struct load load = meter_arguments(argc, argv);
    batch = load.in_flight * load.value_size;
    bytes = calloc(1, batch + FILL);
    if (!bytes)
        errx(1, "out of memory");
    int follower = start_server(-1, open_log(load.directory));
    int leader = start_server(follower, open_log(load.directory));
    close(follower);

    meter_start(&load);
    uint64_t submitted_at;
    do {
        submitted_at = meter_now_us();
        put(leader, batch);
        if (!get(leader, REPLY))
            errx(1, "the leader has gone");
    } while (meter_count(submitted_at, load.in_flight));
    close(leader);
    while (wait(NULL) > 0)
        continue;
    return 0;
}
