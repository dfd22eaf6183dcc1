/* Turns Redis commands into the steps of a batch. */
#ifndef KV_COMMANDS_H
#define KV_COMMANDS_H

#include <event2/buffer.h>
#include <sds.h>

enum access { ACCESS_NONE = 0, ACCESS_READ = 1, ACCESS_WRITE = 2 };

/* Each adds steps that give exactly one reply. */
enum access add_command(struct evbuffer *batch, const sds *words, size_t count);
enum access add_error(struct evbuffer *batch, const char *message, const char *detail);

#endif
