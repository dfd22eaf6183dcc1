/* One reading of tls-ca, tls-cert and tls-key, and the questions that it answers. */
#ifndef EVPAXOS_NET_CREDENTIALS_H
#define EVPAXOS_NET_CREDENTIALS_H

#include "evpaxos/net/cert_identity.h"

#include <openssl/ssl.h>

/* NULL on failure. */
SSL_CTX *credentials_load(const char *ca, const char *cert, const char *key, struct error *error);
/* Whether tls-ca has an intermediate and also its issuer, which lets in the issuer's others. */
bool credentials_trust_siblings(const SSL_CTX *credentials);

struct verdict {
    int flaw; /* X509_V_OK, or why the chain is not trusted; revocation is apart */
    bool revoked;
    int64_t expires_at; /* of the first in the chain to expire, in seconds since 1970 */
};

struct verdict credentials_judge(const SSL_CTX *credentials, X509 *certificate,
                                 STACK_OF(X509) * intermediates, bool checks_dates);
/* As a peer with the same tls-ca would. */
struct verdict credentials_judge_own(SSL_CTX *credentials, bool checks_dates);
/* `chain` goes from a certificate up to the one in tls-ca. */
bool credentials_revoke(const SSL_CTX *credentials, const STACK_OF(X509) * chain);

bool certificate_identify(const X509 *certificate, struct tls_names names,
                          struct cert_identity *identity, struct error *error);

/* Leaves the thread's queue of errors empty, since the application may use OpenSSL too. */
unsigned long openssl_take_error(void);
const char *openssl_error_text(unsigned long code);

#endif
