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
    MAX_CHAIN_BYTES = 32 << 10,
};

/* AES-128 first: it is the fastest wherever the processor helps. */
static const char suites[] =
    "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256:TLS_AES_256_GCM_SHA384";

struct tls_context {
    SSL_CTX *ssl;
    BIO_METHOD *method; /* OpenSSL's own socket BIO would raise SIGPIPE, and write once a record */
    uint8_t record[RECORD_BYTES];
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

static const char *reason_text(unsigned long code) {
    if (ERR_SYSTEM_ERROR(code))
        return strerror(ERR_GET_REASON(code));
    const char *text = ERR_reason_error_string(code);
    return text ? text : "unknown error";
}

/* Leaves the thread's queue of errors empty, since the application may use OpenSSL too. */
static unsigned long take_error(void) {
    unsigned long code = ERR_peek_error();
    ERR_clear_error();
    return code;
}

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

/* OpenSSL would otherwise ask at the terminal. */
static int no_password(char *buffer, int size, int writing, void *context) {
    (void)buffer, (void)size, (void)writing, (void)context;
    return -1;
}

static bool identity_of(const X509 *certificate, struct cert_identity *identity,
                        struct error *error) {
    const X509_NAME *subject = X509_get_subject_name(certificate);
    int at = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    if (at < 0 || X509_NAME_get_index_by_NID(subject, NID_commonName, at) >= 0)
        return error_set(error, "the certificate must have one common name: " IDENTITY_NAMES);
    unsigned char *name = NULL;
    int size =
        ASN1_STRING_to_UTF8(&name, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, at)));
    bool known =
        size > 0 && !memchr(name, 0, (size_t)size) && cert_identity_parse((char *)name, identity);
    if (!known)
        error_set(error, "the certificate's common name is \"%.64s\", not " IDENTITY_NAMES,
                  size > 0 ? (char *)name : "");
    OPENSSL_free(name);
    return known;
}

static bool configure(struct tls_context *context) {
    SSL_CTX *ssl = context->ssl = SSL_CTX_new(TLS_method());
    BIO_METHOD *method = context->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "fpaxos link");
    if (!ssl || !method)
        return false;
    SSL_CTX_set_verify(ssl, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_default_passwd_cb(ssl, no_password);
    SSL_CTX_set_session_cache_mode(ssl, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(ssl, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_max_cert_list(ssl, MAX_CHAIN_BYTES);
    SSL_CTX_set_read_ahead(ssl, 1);
    return SSL_CTX_set_min_proto_version(ssl, TLS1_3_VERSION) && SSL_CTX_set_num_tickets(ssl, 0) &&
           SSL_CTX_set_ciphersuites(ssl, suites) && BIO_meth_set_write(method, bio_write) &&
           BIO_meth_set_read(method, bio_read) && BIO_meth_set_ctrl(method, bio_control);
}

static bool unusable(struct error *error, const char *key, const char *path, const char *wanted) {
    return error_set(error, "cannot use %s %s: %s; it must be %s", key, path,
                     reason_text(take_error()), wanted);
}

static bool load(SSL_CTX *ssl, const char *ca, const char *cert, const char *key,
                 struct error *error) {
    if (!SSL_CTX_load_verify_file(ssl, ca))
        return unusable(error, "tls-ca", ca, "a PEM file with the CA's certificate");
    if (!SSL_CTX_use_certificate_chain_file(ssl, cert))
        return unusable(error, "tls-cert", cert, "a PEM file with this node's certificate");
    if (!SSL_CTX_use_PrivateKey_file(ssl, key, SSL_FILETYPE_PEM) || !SSL_CTX_check_private_key(ssl))
        return unusable(error, "tls-key", key, "a PEM file with tls-cert's key, and no password");
    return true;
}

struct tls_context *tls_context_new(const char *ca, const char *cert, const char *key,
                                    struct cert_identity *own, struct error *error) {
    ERR_clear_error();
    struct tls_context *context = calloc(1, sizeof *context);
    if (!context || !configure(context)) {
        error_set(error, "cannot set up TLS: %s",
                  context ? reason_text(take_error()) : "out of memory");
    } else if (load(context->ssl, ca, cert, key, error)) {
        if (identity_of(SSL_CTX_get0_certificate(context->ssl), own, error))
            return context;
        error_wrap(error, "cannot use tls-cert %s", cert);
    }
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

const char *tls_context_flaw(const struct tls_context *context) {
    STACK_OF(X509) *chain = NULL;
    SSL_CTX_get0_chain_certs(context->ssl, &chain);
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    const char *flaw = NULL;
    if (check &&
        X509_STORE_CTX_init(check, SSL_CTX_get_cert_store(context->ssl),
                            SSL_CTX_get0_certificate(context->ssl), chain) &&
        X509_verify_cert(check) <= 0)
        flaw = X509_verify_cert_error_string(X509_STORE_CTX_get_error(check));
    X509_STORE_CTX_free(check);
    ERR_clear_error();
    return flaw;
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
    tls->reason = take_error();
}

static int report(const struct tls *tls, struct error *error) {
    if (tls->outcome != TLS_FAILED)
        return tls->outcome;
    long verdict = SSL_get_verify_result(tls->ssl);
    const char *flaw = X509_verify_cert_error_string(verdict);
    if (verdict == X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY ||
        verdict == X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN ||
        verdict == X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT ||
        verdict == X509_V_ERR_CERT_SIGNATURE_FAILURE)
        error_set(error, "its certificate is from another CA than tls-ca (%s)", flaw);
    else if (verdict != X509_V_OK)
        error_set(error, "its certificate is not valid: %s", flaw);
    else if (ERR_GET_LIB(tls->reason) == ERR_LIB_SSL &&
             ERR_GET_REASON(tls->reason) >= SSL_AD_REASON_OFFSET)
        error_set(error, "the other side turned down our TLS: %s", reason_text(tls->reason));
    else
        error_set(error, "TLS failed: %s", reason_text(tls->reason));
    return TLS_FAILED;
}

int tls_handshake(struct tls *tls, struct cert_identity *peer, struct error *error) {
    ERR_clear_error();
    int result = SSL_do_handshake(tls->ssl);
    if (result != 1) {
        note_stop(tls, result);
        return report(tls, error);
    }
    /* Only a proven peer is worth a large buffer. */
    SSL_set_default_read_buffer_len(tls->ssl, READ_AHEAD_BYTES);
    tls->holds_input = SSL_has_pending(tls->ssl);
    return identity_of(SSL_get0_peer_certificate(tls->ssl), peer, error) ? TLS_DONE : TLS_FAILED;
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
