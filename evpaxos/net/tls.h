/* Mutual TLS 1.3 through OpenSSL. */
#ifndef EVPAXOS_NET_TLS_H
#define EVPAXOS_NET_TLS_H

#include "evpaxos/net/credentials.h"
#include "evpaxos/net/outbox.h"

#include <sys/types.h>

struct tls_context;

/* Copies the names. It needs credentials before its first session. NULL when memory is short. */
struct tls_context *tls_context_new(struct tls_names names);
void tls_context_free(struct tls_context *context);
/* Takes them over, for the sessions that begin from now on. */
void tls_context_use(struct tls_context *context, SSL_CTX *credentials);
SSL_CTX *tls_context_credentials(const struct tls_context *context);
struct tls_names tls_context_names(const struct tls_context *context);

/* A session reads its socket itself, but leaves what it has to write in `sealed`. */
struct tls;

/* NULL when memory is short. */
struct tls *tls_new(struct tls_context *context, int fd, bool dialled, struct outbox *sealed);
/* Takes NULL. */
void tls_free(struct tls *tls);

enum { TLS_FAILED = -2, TLS_ENDED = -1, TLS_WAITING = 0, TLS_DONE = 1 };

/* Lets the calls below read the socket once more, which keeps a fast sender from hogging them. */
void tls_readable(struct tls *tls);
/* Returns one of the four above, with `error` set if it failed. */
int tls_handshake(struct tls *tls, struct error *error);
/* After the handshake. Both go by the context's credentials as they are now. Dates count only in
 * the handshake, so that an expiry does not cut a working cluster's connections. */
bool tls_identify(const struct tls *tls, struct cert_identity *peer, struct error *error);
bool tls_still_trusts(const struct tls *tls, struct error *error);
/* Returns how many bytes it read, or one of the first three above. */
ssize_t tls_read(struct tls *tls, const struct iovec *pieces, size_t count, struct error *error);
/* Whether another read has something to return, though the socket may have nothing. */
bool tls_holds_input(const struct tls *tls);
/* Encrypts a write's worth from the front of `plain`, in records as large as they can be. */
bool tls_seal(struct tls *tls, struct outbox *plain, uint64_t records_per_key);

#endif
