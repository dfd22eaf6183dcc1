/* Turns one client's Redis commands into the steps of a batch. */
#ifndef KV_COMMANDS_H
#define KV_COMMANDS_H

#include <event2/buffer.h>
#include <sds.h>
#include <stdbool.h>

enum access { ACCESS_READ = 1, ACCESS_WRITE = 2, ACCESS_FORMAT_2 = 4 };

struct batch {
    struct evbuffer *steps;
    size_t commands;
    unsigned access; /* of all of them */
};

struct client {
    struct batch batch, transaction;
    enum { NO_TRANSACTION, QUEUING, ABORTED } multi;
    bool resp3, has_quit;
};

/* Each adds steps that give exactly one reply. */
void add_command(struct client *client, const sds *words, size_t count);
void add_error(struct client *client, const char *message, const char *detail);
void batch_clear(struct batch *batch);

#endif
