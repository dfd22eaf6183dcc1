#include "evpaxos/net/credentials.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { MAX_CHAIN_BYTES = 32 << 10 };

/* AES-128 first: it is the fastest wherever the processor helps. */
static const char suites[] =
    "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256:TLS_AES_256_GCM_SHA384";

const char *openssl_error_text(unsigned long code) {
    if (ERR_SYSTEM_ERROR(code))
        return strerror(ERR_GET_REASON(code));
    const char *text = ERR_reason_error_string(code);
    return text ? text : "unknown error";
}

unsigned long openssl_take_error(void) {
    unsigned long code = ERR_peek_error();
    ERR_clear_error();
    return code;
}

/* OpenSSL would otherwise ask at the terminal. */
static int no_password(char *buffer, int size, int writing, void *context) {
    (void)buffer, (void)size, (void)writing, (void)context;
    return -1;
}

static bool configure(SSL_CTX *ssl) {
    SSL_CTX_set_verify(ssl, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_default_passwd_cb(ssl, no_password);
    SSL_CTX_set_session_cache_mode(ssl, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(ssl, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_max_cert_list(ssl, MAX_CHAIN_BYTES);
    SSL_CTX_set_read_ahead(ssl, 1);
    /* A partial chain ends at an intermediate in tls-ca, so its root need not be trusted. */
    return SSL_CTX_set_min_proto_version(ssl, TLS1_3_VERSION) && SSL_CTX_set_num_tickets(ssl, 0) &&
           SSL_CTX_set_ciphersuites(ssl, suites) &&
           X509_STORE_set_flags(SSL_CTX_get_cert_store(ssl), X509_V_FLAG_PARTIAL_CHAIN);
}

/* The certificates and revocation lists in tls-ca. */
static int item_count(const SSL_CTX *ssl) {
    return sk_X509_OBJECT_num(X509_STORE_get0_objects(SSL_CTX_get_cert_store(ssl)));
}

static X509_OBJECT *item(const SSL_CTX *ssl, int at) {
    return sk_X509_OBJECT_value(X509_STORE_get0_objects(SSL_CTX_get_cert_store(ssl)), at);
}

static int count_trusted(const SSL_CTX *ssl) {
    int count = 0;
    for (int i = 0; i < item_count(ssl); i++)
        count += X509_OBJECT_get0_X509(item(ssl, i)) != NULL;
    return count;
}

static bool unusable(struct error *error, const char *key, const char *path, const char *wanted) {
    return error_set(error, "cannot use %s %s: %s; it must be %s", key, path,
                     openssl_error_text(openssl_take_error()), wanted);
}

static bool load(SSL_CTX *ssl, const char *ca, const char *cert, const char *key,
                 struct error *error) {
    if (!SSL_CTX_load_verify_file(ssl, ca))
        return unusable(error, "tls-ca", ca, "a PEM file with the CA's certificate");
    if (!count_trusted(ssl))
        return error_set(error, "cannot use tls-ca %s: it holds no certificate", ca);
    if (!SSL_CTX_use_certificate_chain_file(ssl, cert))
        return unusable(error, "tls-cert", cert, "a PEM file with this node's certificate");
    if (!SSL_CTX_use_PrivateKey_file(ssl, key, SSL_FILETYPE_PEM) || !SSL_CTX_check_private_key(ssl))
        return unusable(error, "tls-key", key, "a PEM file with tls-cert's key, and no password");
    return true;
}

SSL_CTX *credentials_load(const char *ca, const char *cert, const char *key, struct error *error) {
    ERR_clear_error();
    SSL_CTX *ssl = SSL_CTX_new(TLS_method());
    if (!ssl || !configure(ssl))
        error_set(error, "cannot set up TLS: %s", openssl_error_text(openssl_take_error()));
    else if (load(ssl, ca, cert, key, error))
        return ssl;
    SSL_CTX_free(ssl);
    return NULL;
}

bool credentials_trust_siblings(const SSL_CTX *credentials) {
    bool found = false;
    for (int i = 0; i < item_count(credentials) && !found; i++) {
        X509 *below = X509_OBJECT_get0_X509(item(credentials, i));
        if (!below || X509_self_signed(below, 0))
            continue;
        for (int j = 0; j < item_count(credentials) && !found; j++) {
            X509 *above = X509_OBJECT_get0_X509(item(credentials, j));
            found = above && X509_check_issued(above, below) == X509_V_OK;
        }
    }
    ERR_clear_error();
    return found;
}

/* OpenSSL's own check would refuse everyone whose CA has no list, or one that is out of date. */
bool credentials_revoke(const SSL_CTX *credentials, const STACK_OF(X509) * chain) {
    bool revoked = false;
    for (int i = 0; i < item_count(credentials) && !revoked; i++) {
        X509_CRL *list = X509_OBJECT_get0_X509_CRL(item(credentials, i));
        for (int at = 0; list && at < sk_X509_num(chain) && !revoked; at++) {
            /* A new CA may have the old one's name, and use its serial numbers again. */
            const X509 *issuer = sk_X509_value(chain, at + 1);
            revoked = X509_CRL_get0_by_cert(list, NULL, sk_X509_value(chain, at)) == 1 &&
                      (!issuer || X509_CRL_verify(list, X509_get0_pubkey(issuer)) != 0);
        }
    }
    ERR_clear_error();
    return revoked;
}

static int64_t expiry_of(const X509 *certificate) {
    struct tm parts;
    return ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &parts) ? timegm(&parts) : 0;
}

struct verdict credentials_judge(const SSL_CTX *credentials, X509 *certificate,
                                 STACK_OF(X509) * intermediates, bool checks_dates) {
    struct verdict verdict = {X509_V_ERR_OUT_OF_MEM, .expires_at = expiry_of(certificate)};
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    if (check && X509_STORE_CTX_init(check, SSL_CTX_get_cert_store(credentials), certificate,
                                     intermediates)) {
        if (!checks_dates)
            X509_STORE_CTX_set_flags(check, X509_V_FLAG_NO_CHECK_TIME);
        if (X509_verify_cert(check) > 0)
            verdict.flaw = X509_V_OK;
        else if (X509_STORE_CTX_get_error(check) != X509_V_OK)
            verdict.flaw = X509_STORE_CTX_get_error(check);
        const STACK_OF(X509) *chain = X509_STORE_CTX_get0_chain(check);
        verdict.revoked = credentials_revoke(credentials, chain);
        for (int at = 0; at < sk_X509_num(chain); at++)
            if (expiry_of(sk_X509_value(chain, at)) < verdict.expires_at)
                verdict.expires_at = expiry_of(sk_X509_value(chain, at));
    }
    X509_STORE_CTX_free(check);
    ERR_clear_error();
    return verdict;
}

struct verdict credentials_judge_own(SSL_CTX *credentials, bool checks_dates) {
    STACK_OF(X509) *intermediates = NULL;
    SSL_CTX_get0_chain_certs(credentials, &intermediates);
    return credentials_judge(credentials, SSL_CTX_get0_certificate(credentials), intermediates,
                             checks_dates);
}

/* False for text that no name could be: too long, or cut short by a zero. */
static bool copy_name(const ASN1_STRING *text, char name[MAX_TLS_NAME + 1]) {
    unsigned char *bytes = NULL;
    int size = text ? ASN1_STRING_to_UTF8(&bytes, text) : -1;
    snprintf(name, MAX_TLS_NAME + 1, "%s", size > 0 ? (char *)bytes : "");
    OPENSSL_free(bytes);
    return size > 0 && strlen(name) == (size_t)size;
}

/* NULL unless there is exactly one. */
static const ASN1_STRING *common_name(const X509 *certificate) {
    const X509_NAME *subject = X509_get_subject_name(certificate);
    int at = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    if (at < 0 || X509_NAME_get_index_by_NID(subject, NID_commonName, at) >= 0)
        return NULL;
    return X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, at));
}

static bool identify_by_common_name(const X509 *certificate, struct cert_identity *identity,
                                    struct error *error) {
    char name[MAX_TLS_NAME + 1];
    if (!common_name(certificate))
        return error_set(error, "the certificate must have one common name: " IDENTITY_NAMES
                                "; or add tls-name lines for its other names");
    return (copy_name(common_name(certificate), name) && cert_identity_parse(name, identity)) ||
           error_set(error,
                     "the certificate's common name is \"%.64s\", not " IDENTITY_NAMES
                     "; or add tls-name lines for its names",
                     name);
}

bool certificate_identify(const X509 *certificate, struct tls_names names,
                          struct cert_identity *identity, struct error *error) {
    if (!names.count)
        return identify_by_common_name(certificate, identity, error);
    struct name_search search = {.names = names};
    char name[MAX_TLS_NAME + 1];
    GENERAL_NAMES *others = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    for (int i = 0; i < sk_GENERAL_NAME_num(others); i++) {
        int type;
        const void *value = GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(others, i), &type);
        if ((type == GEN_DNS || type == GEN_URI) && copy_name(value, name))
            name_search_offer(&search, name);
    }
    GENERAL_NAMES_free(others);
    if (copy_name(common_name(certificate), name))
        name_search_offer(&search, name);
    ERR_clear_error();
    return name_search_finish(&search, identity, error);
}
