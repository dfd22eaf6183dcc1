/* Just enough HTTP for a metrics scraper: one GET or HEAD on each connection.
 * libevent's evhttp cannot bound its connections, and its writes raise SIGPIPE. */
#ifndef EVPAXOS_HOST_HTTP_H
#define EVPAXOS_HOST_HTTP_H

#include "evpaxos/net/listener.h"

struct event_base;
struct http_server;

/* Answered by http_respond, at once or later. `path` has no query. */
typedef void http_request_fn(void *context, const char *path);

/* Of `where`'s callbacks only `log` is used. Its context is also on_request's. NULL on failure. */
struct http_server *http_open(struct event_base *base, struct listener_options where,
                              http_request_fn *on_request, struct error *error);
/* Takes NULL. */
void http_close(struct http_server *server);
/* Answers every request that waits for this path, with plain text. `status` is as "200 OK". */
void http_respond(struct http_server *server, const char *path, const char *status,
                  const void *body, size_t size);

#endif
