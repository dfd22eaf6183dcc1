#include "evpaxos/net/tls.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

enum {
    RECORD_BYTES = SSL3_RT_MAX_PLAIN_LENGTH,
    SEAL_BYTES = 16 * RECORD_BYTES,
    READ_AHEAD_BYTES = 96 << 10,
};

struct tls_context {
    SSL_CTX *ssl;       /* a session keeps the one that it began with */
    BIO_METHOD *method; /* OpenSSL's own socket BIO would raise SIGPIPE, and write once a record */
    uint8_t record[RECORD_BYTES];
    size_t name_count;
    struct tls_name names[];
};

struct tls {
    struct tls_context *context;
    SSL *ssl;
    int fd;
    struct outbox *sealed;
    uint64_t records; /* sealed under the current key */
    bool may_receive, ended, holds_input;
    int outcome;          /* TLS_WAITING until reading has failed or ended */
    unsigned long reason; /* OpenSSL's, for TLS_FAILED */
};

static int bio_write(BIO *bio, const char *bytes, int size) {
    struct tls *tls = BIO_get_data(bio);
    if (!outbox_reserve(tls->sealed, (size_t)size, 0))
        return -1;
    outbox_copy(tls->sealed, bytes, (size_t)size);
    return size;
}

static int bio_read(BIO *bio, char *bytes, int size) {
    struct tls *tls = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    if (tls->may_receive) {
        tls->may_receive = false;
        ssize_t got = recv(tls->fd, bytes, (size_t)size, 0);
        if (got > 0)
            return (int)got;
        tls->ended = !got || (errno != EAGAIN && errno != EINTR);
    }
    /* An end is kept from OpenSSL, which would take it for an attack. Frames show their own. */
    BIO_set_retry_read(bio);
    return -1;
}

static long bio_control(BIO *bio, int command, long number, void *pointer) {
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

struct tls_context *tls_context_new(struct tls_names names) {
    struct tls_context *context = calloc(1, sizeof *context + names.count * sizeof *names.items);
    if (!context)
        return NULL;
    for (; context->name_count < names.count; context->name_count++)
        context->names[context->name_count] = names.items[context->name_count];
    BIO_METHOD *method = context->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "fpaxos link");
    if (method && BIO_meth_set_write(method, bio_write) && BIO_meth_set_read(method, bio_read) &&
        BIO_meth_set_ctrl(method, bio_control))
        return context;
    ERR_clear_error();
    tls_context_free(context);
    return NULL;
}

void tls_context_free(struct tls_context *context) {
    if (!context)
        return;
    SSL_CTX_free(context->ssl);
    BIO_meth_free(context->method);
    free(context);
}

void tls_context_use(struct tls_context *context, SSL_CTX *credentials) {
    SSL_CTX_free(context->ssl);
    context->ssl = credentials;
}

SSL_CTX *tls_context_credentials(const struct tls_context *context) {
    return context->ssl;
}

struct tls_names tls_context_names(const struct tls_context *context) {
    return (struct tls_names){context->names, context->name_count};
}

struct tls *tls_new(struct tls_context *context, int fd, bool dialled, struct outbox *sealed) {
    struct tls *tls = malloc(sizeof *tls);
    if (!tls)
        return NULL;
    *tls = (struct tls){context, SSL_new(context->ssl), fd, sealed, .outcome = TLS_WAITING};
    BIO *bio = tls->ssl ? BIO_new(context->method) : NULL;
    if (!bio) {
        ERR_clear_error();
        tls_free(tls);
        return NULL;
    }
    BIO_set_data(bio, tls);
    BIO_set_init(bio, 1);
    SSL_set_bio(tls->ssl, bio, bio);
    if (dialled)
        SSL_set_connect_state(tls->ssl);
    else
        SSL_set_accept_state(tls->ssl);
    return tls;
}

void tls_free(struct tls *tls) {
    if (!tls)
        return;
    SSL_free(tls->ssl);
    free(tls);
}

void tls_readable(struct tls *tls) {
    tls->may_receive = true;
}

static void note_stop(struct tls *tls, int result) {
    int code = SSL_get_error(tls->ssl, result);
    if (code == SSL_ERROR_WANT_READ || code == SSL_ERROR_ZERO_RETURN) {
        tls->outcome = tls->ended || code == SSL_ERROR_ZERO_RETURN ? TLS_ENDED : TLS_WAITING;
        return;
    }
    tls->outcome = TLS_FAILED;
    tls->reason = openssl_take_error();
}

static bool explain_flaw(long flaw, struct error *error) {
    bool foreign = flaw == X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY ||
                   flaw == X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN ||
                   flaw == X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT ||
                   flaw == X509_V_ERR_CERT_SIGNATURE_FAILURE;
    return error_set(error,
                     foreign ? "its certificate is from another CA than tls-ca (%s)"
                             : "its certificate is not valid: %s",
                     X509_verify_cert_error_string(flaw));
}

static int report(const struct tls *tls, struct error *error) {
    if (tls->outcome != TLS_FAILED)
        return tls->outcome;
    if (SSL_get_verify_result(tls->ssl) != X509_V_OK)
        explain_flaw(SSL_get_verify_result(tls->ssl), error);
    else if (ERR_GET_LIB(tls->reason) == ERR_LIB_SSL &&
             ERR_GET_REASON(tls->reason) >= SSL_AD_REASON_OFFSET)
        error_set(error, "the other side turned down our TLS: %s", openssl_error_text(tls->reason));
    else
        error_set(error, "TLS failed: %s", openssl_error_text(tls->reason));
    return TLS_FAILED;
}

int tls_handshake(struct tls *tls, struct error *error) {
    ERR_clear_error();
    int result = SSL_do_handshake(tls->ssl);
    if (result != 1) {
        note_stop(tls, result);
        return report(tls, error);
    }
    /* Only a proven peer is worth a large buffer. */
    SSL_set_default_read_buffer_len(tls->ssl, READ_AHEAD_BYTES);
    tls->holds_input = SSL_has_pending(tls->ssl);
    return TLS_DONE;
}

bool tls_still_trusts(const struct tls *tls, struct error *error) {
    const SSL_CTX *current = tls->context->ssl;
    struct verdict verdict = {.flaw = X509_V_OK};
    if (SSL_get_SSL_CTX(tls->ssl) == current)
        verdict.revoked = credentials_revoke(current, SSL_get0_verified_chain(tls->ssl));
    else
        verdict = credentials_judge(current, SSL_get0_peer_certificate(tls->ssl),
                                    SSL_get0_verified_chain(tls->ssl), false);
    if (verdict.revoked)
        verdict.flaw = X509_V_ERR_CERT_REVOKED;
    return verdict.flaw == X509_V_OK || explain_flaw(verdict.flaw, error);
}

bool tls_identify(const struct tls *tls, struct cert_identity *peer, struct error *error) {
    return tls_still_trusts(tls, error) &&
           certificate_identify(SSL_get0_peer_certificate(tls->ssl),
                                tls_context_names(tls->context), peer, error);
}

/* False once there is no more to read. */
static bool fill(struct tls *tls, struct iovec piece, size_t *total) {
    for (size_t at = 0, got; at < piece.iov_len; at += got) {
        if (!tls->may_receive && !tls->ended && !SSL_has_pending(tls->ssl))
            return false;
        if (!SSL_read_ex(tls->ssl, (uint8_t *)piece.iov_base + at, piece.iov_len - at, &got)) {
            note_stop(tls, 0);
            return false;
        }
        *total += got;
    }
    return true;
}

ssize_t tls_read(struct tls *tls, const struct iovec *pieces, size_t count, struct error *error) {
    if (ERR_peek_error())
        ERR_clear_error();
    size_t total = 0;
    bool more = tls->outcome == TLS_WAITING;
    for (size_t i = 0; i < count && more; i++)
        more = fill(tls, pieces[i], &total);
    tls->may_receive = false;
    tls->holds_input = more || tls->outcome != TLS_WAITING;
    return total ? (ssize_t)total : report(tls, error);
}

bool tls_holds_input(const struct tls *tls) {
    return tls->holds_input;
}

/* A full record in place if the first piece has one, or else a copy of the first pieces. */
static struct iovec next_record(struct tls_context *context, const struct outbox *plain) {
    struct iovec pieces[2 * RECORD_BYTES / MIN_SHARED_BYTES + 2];
    size_t count = outbox_peek(plain, pieces, sizeof pieces / sizeof *pieces);
    if (pieces[0].iov_len >= RECORD_BYTES)
        return (struct iovec){pieces[0].iov_base, RECORD_BYTES};
    if (count == 1)
        return pieces[0];
    size_t size = 0;
    for (size_t i = 0; i < count && size < RECORD_BYTES; i++) {
        size_t room = RECORD_BYTES - size;
        size_t part = pieces[i].iov_len < room ? pieces[i].iov_len : room;
        memcpy(context->record + size, pieces[i].iov_base, part);
        size += part;
    }
    return (struct iovec){context->record, size};
}

/* An AES-GCM key is good for 2^24.5 records (RFC 8446, 5.5), and OpenSSL does not count them. */
static bool count_record(struct tls *tls, uint64_t records_per_key) {
    if (tls->records++ < records_per_key)
        return true;
    tls->records = 1;
    return SSL_key_update(tls->ssl, SSL_KEY_UPDATE_NOT_REQUESTED);
}

bool tls_seal(struct tls *tls, struct outbox *plain, uint64_t records_per_key) {
    while (plain->size && tls->sealed->size < SEAL_BYTES) {
        struct iovec record = next_record(tls->context, plain);
        size_t written;
        if (!count_record(tls, records_per_key) ||
            !SSL_write_ex(tls->ssl, record.iov_base, record.iov_len, &written)) {
            ERR_clear_error();
            return false;
        }
        outbox_consume(plain, written);
    }
    return true;
}
