/* Keeps the TLS files in use up to date, and warns before they expire. */
#include "evpaxos/net/link.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { CA, CERT, KEY, FILES };

enum {
    HOUR_S = 3600,
    WARN_AHEAD_S = 28 * 24 * HOUR_S,
    LAST_WARNING_S = 60,
    SWEEP_US = 2000, /* of each pass */
};

static const struct timeval check_every = {1, 0}, at_once = {0, 0};

/* Differs once a file has been written or replaced, also behind a symbolic link. */
struct stamps {
    uint64_t of[FILES][5];
    bool irregular;
};

struct renewal {
    char *paths[FILES];
    int id;
    bool acceptor, proposer;
    struct stamps in_use, tried, reported;
    struct error failure; /* of the latest try, or empty */
    bool is_settling;     /* new files came into use since the last check */
    int64_t warn_at;
    struct event *check, *sweep;
    link_id swept;
};

static struct stamps take_stamps(const struct renewal *renewal) {
    struct stamps stamps = {0};
    for (size_t file = 0; file < FILES; file++) {
        struct stat status;
        if (stat(renewal->paths[file], &status))
            continue;
        uint64_t stamp[] = {status.st_dev, status.st_ino, (uint64_t)status.st_size,
                            (uint64_t)status.st_ctim.tv_sec, (uint64_t)status.st_ctim.tv_nsec};
        if (S_ISREG(status.st_mode))
            memcpy(stamps.of[file], stamp, sizeof stamp);
        else
            stamps.irregular = true;
    }
    return stamps;
}

static bool same(const struct stamps *a, const struct stamps *b) {
    return !memcmp(a->of, b->of, sizeof a->of);
}

static bool fits_node(const struct renewal *renewal, const struct cert_identity *own,
                      struct error *error) {
    if ((!renewal->acceptor && !renewal->proposer) ||
        (own->id == renewal->id && own->acceptor >= renewal->acceptor &&
         own->proposer >= renewal->proposer))
        return true;
    const char *lone_role = renewal->acceptor ? "acceptor" : "proposer";
    return error_set(error, "the certificate names \"%s\", but this node needs one for \"%s-%d\"",
                     own->name, renewal->acceptor && renewal->proposer ? "replica" : lone_role,
                     renewal->id);
}

static SSL_CTX *load(const struct transport *transport, const char *const paths[FILES],
                     struct error *error) {
    SSL_CTX *credentials = credentials_load(paths[CA], paths[CERT], paths[KEY], error);
    struct cert_identity own;
    if (!credentials || (certificate_identify(SSL_CTX_get0_certificate(credentials),
                                              tls_context_names(transport->tls), &own, error) &&
                         fits_node(transport->renewal, &own, error)))
        return credentials;
    error_wrap(error, "cannot use tls-cert %s", paths[CERT]);
    SSL_CTX_free(credentials);
    return NULL;
}

struct date {
    char text[32];
};

static struct date expiry_date(const struct transport *transport) {
    struct date date = {"an unknown date"};
    struct tm parts;
    if (gmtime_r(&(time_t){(time_t)transport->counters.tls_expires_at}, &parts))
        strftime(date.text, sizeof date.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return date;
}

/* Each warning comes when half of the time that was left at the last one has gone. */
static void warn_of_expiry(struct transport *transport) {
    struct renewal *renewal = transport->renewal;
    int64_t now = time(NULL), left = transport->counters.tls_expires_at - now;
    if (now < renewal->warn_at)
        return;
    if (left <= 0) {
        transport_announce(transport, LEVEL_ERROR,
                           "tls-cert %s, or a CA above it, expired at %s, so new connections fail; "
                           "replace the files",
                           renewal->paths[CERT], expiry_date(transport).text);
        renewal->warn_at = now + HOUR_S;
    } else {
        transport_announce(
            transport, LEVEL_INFO,
            "warning: tls-cert %s, or a CA above it, expires at %s; replace the files "
            "before then",
            renewal->paths[CERT], expiry_date(transport).text);
        renewal->warn_at = now + (left > LAST_WARNING_S ? left / 2 : left);
    }
}

static void put_in_use(struct transport *transport, SSL_CTX *credentials, const char *cert) {
    struct renewal *renewal = transport->renewal;
    tls_context_use(transport->tls, credentials);
    renewal->in_use = renewal->tried;
    renewal->reported = renewal->tried;
    transport->counters.tls_expires_at = credentials_judge_own(credentials, false).expires_at;
    transport->counters.tls_files_unusable = false;
    renewal->warn_at = transport->counters.tls_expires_at - WARN_AHEAD_S;
    /* Not fatal: peers may trust other CAs than we do, as while one is being replaced. */
    struct verdict own = credentials_judge_own(credentials, true);
    if (own.flaw || own.revoked)
        transport_log(transport, LEVEL_ERROR, "peers that have our tls-ca will refuse %s: %s", cert,
                      X509_verify_cert_error_string(own.flaw ? own.flaw : X509_V_ERR_CERT_REVOKED));
    if (credentials_trust_siblings(credentials))
        transport_log(transport, LEVEL_INFO,
                      "warning: tls-ca holds an intermediate and also its issuer, so that issuer's "
                      "other intermediates are trusted too; remove the issuer to shut them out");
    warn_of_expiry(transport);
}

/* Files that parse may still be cut short, or be half old and half new. */
static bool is_no_worse(const struct transport *transport, SSL_CTX *credentials,
                        struct error *error) {
    int flaw = credentials_judge_own(credentials, true).flaw;
    return !flaw || credentials_judge_own(tls_context_credentials(transport->tls), true).flaw ||
           error_set(error, "peers that have our tls-ca would refuse %s: %s",
                     transport->renewal->paths[CERT], X509_verify_cert_error_string(flaw));
}

static void reload(struct transport *transport, const struct stamps *stamps) {
    struct renewal *renewal = transport->renewal;
    renewal->tried = *stamps;
    /* Opening a pipe again would block the loop. */
    if (stamps->irregular) {
        error_set(&renewal->failure, "only regular files are read again");
        return;
    }
    SSL_CTX *credentials = load(transport, (const char *const *)renewal->paths, &renewal->failure);
    if (!credentials || !is_no_worse(transport, credentials, &renewal->failure)) {
        SSL_CTX_free(credentials);
        return;
    }
    put_in_use(transport, credentials, renewal->paths[CERT]);
    renewal->is_settling = true;
    transport_announce(transport, LEVEL_INFO, "uses the new TLS files, which last until %s",
                       expiry_date(transport).text);
}

void renewal_look(struct transport *transport) {
    struct renewal *renewal = transport->renewal;
    struct stamps stamps = take_stamps(renewal);
    if (!same(&stamps, &renewal->tried) && !same(&stamps, &renewal->in_use))
        reload(transport, &stamps);
}

static void on_check(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct transport *transport = argument;
    struct renewal *renewal = transport->renewal;
    struct stamps stamps = take_stamps(renewal);
    if (same(&stamps, &renewal->in_use)) {
        transport->counters.tls_files_unusable = false;
        /* Nobody is shut out for the sake of a file that was still being written. */
        if (renewal->is_settling && !evtimer_add(renewal->sweep, &at_once)) {
            renewal->is_settling = false;
            renewal->swept = NO_LINK;
        }
    } else {
        /* Three files are seldom replaced at one instant, so the first failure is no news. */
        bool failed_before = same(&stamps, &renewal->tried);
        reload(transport, &stamps);
        if (failed_before && !same(&stamps, &renewal->reported)) {
            renewal->reported = stamps;
            transport->counters.tls_files_unusable = true;
            transport_announce(transport, LEVEL_ERROR, "keeps the old TLS files in use: %s",
                               renewal->failure.text);
        }
    }
    warn_of_expiry(transport);
}

/* A connection would otherwise outlive the revocation of its peer, or the removal of its CA. */
static void on_sweep(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct transport *transport = argument;
    struct renewal *renewal = transport->renewal;
    uint64_t until = clock_us() + SWEEP_US;
    for (struct link *link; (link = link_after(transport, renewal->swept));) {
        if (clock_us() > until && !evtimer_add(renewal->sweep, &at_once))
            return;
        renewal->swept = link->id;
        struct error error;
        if (link->connection.tls && link->state >= LINK_OPENING && link->state <= LINK_OPEN &&
            !tls_still_trusts(link->connection.tls, &error)) {
            link_log(link, LEVEL_INFO, "closed, since tls-ca has changed: %s", error.text);
            link_close(link);
        }
    }
}

/* The program may change its directory later. */
static char *absolute(const char *path) {
    char *directory = *path == '/' ? NULL : getcwd(NULL, 0), *joined;
    if (asprintf(&joined, "%s%s%s", directory ? directory : "", directory ? "/" : "", path) < 0)
        joined = NULL;
    free(directory);
    return joined;
}

bool renewal_start(struct transport *transport, const struct transport_options *options,
                   struct error *error) {
    const char *const paths[FILES] = {options->tls_ca, options->tls_cert, options->tls_key};
    if (!paths[CA] && !paths[CERT] && !paths[KEY])
        return true;
    if (!paths[CA] || !paths[CERT] || !paths[KEY])
        return error_set(error, "TLS needs all of tls-ca, tls-cert and tls-key");
    struct renewal *renewal = transport->renewal = malloc(sizeof *renewal);
    if (!renewal)
        return error_set(error, "out of memory");
    *renewal = (struct renewal){
        .paths = {absolute(paths[CA]), absolute(paths[CERT]), absolute(paths[KEY])},
        .id = options->id,
        .acceptor = options->acceptor,
        .proposer = options->proposer,
        .check = event_new(transport->base, -1, EV_PERSIST, on_check, transport),
        .sweep = evtimer_new(transport->base, on_sweep, transport),
    };
    transport->tls = tls_context_new(options->tls_names);
    if (!transport->tls || !renewal->paths[CA] || !renewal->paths[CERT] || !renewal->paths[KEY] ||
        !renewal->check || !renewal->sweep || event_add(renewal->check, &check_every))
        return error_set(error, "out of memory");
    renewal->tried = take_stamps(renewal);
    SSL_CTX *credentials = load(transport, paths, error);
    if (credentials)
        put_in_use(transport, credentials, paths[CERT]);
    return credentials != NULL;
}

void renewal_free(struct renewal *renewal) {
    if (!renewal)
        return;
    for (size_t file = 0; file < FILES; file++)
        free(renewal->paths[file]);
    if (renewal->check)
        event_free(renewal->check);
    if (renewal->sweep)
        event_free(renewal->sweep);
    free(renewal);
}
