/* Mutual TLS, with certificates from scripts/make-test-ca. */
#include "unit/net/harness.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static char directory[] = "/tmp/fpaxos-tls-XXXXXX";

static int make_certificates(void **state) {
    (void)state;
    if (!mkdtemp(directory) || chdir(directory) || setenv("MAKE", MAKE_TEST_CA, 1))
        return -1;
    return system("set -e; exec >/dev/null;"
                  "\"$MAKE\" . replica-0 replica-1 acceptor-1 proposer-1 operator client;"
                  "\"$MAKE\" --days 0 . replica-2; \"$MAKE\" other client;"
                  "openssl req -new -key client.key -subj /CN=www | openssl x509 -req -CA ca.pem "
                  "-CAkey ca.key -set_serial 1 -out www.pem 2>/dev/null; cp client.key www.key;"
                  "openssl pkey -in client.key -aes128 -passout pass:secret -out locked.key");
}

static int remove_certificates(void **state) {
    (void)state;
    return setenv("MADE", directory, 1) || chdir("/") || system("rm -r \"$MADE\"");
}

/* The paths hold until the next call. */
static struct transport_options as(const char *name, struct transport_options options) {
    static char cert[64], key[64];
    snprintf(cert, sizeof cert, "%s.pem", name);
    snprintf(key, sizeof key, "%s.key", name);
    options.tls_ca = "ca.pem";
    options.tls_cert = cert;
    options.tls_key = key;
    return options;
}

static void every_message_makes_the_round_trip(void **state) {
    (void)state;
    struct host *server = host_start(as("1", listening()));
    struct host *client = host_start(as("1", dialling()));
    assert_carries_everything(client, server, 1);
    assert_int_equal(client->lines + server->lines, 0);
    host_stop(client);
    AWAIT(server->downs);
    assert_int_equal(server->lines, 0);
}

static void keys_are_renewed_on_a_live_connection(void **state) {
    (void)state;
    enum { PINGS = 50, KEY_UPDATE_BYTES = 27 };
    struct transport_options options = as("1", listening());
    options.limits.records_per_key = 1;
    struct host *server = host_start(options), *renewing = host_start(options);
    struct host *steady = host_start(as("1", dialling())), *clients[] = {steady, renewing};
    uint64_t sent[2];
    for (size_t c = 0; c < 2; c++) {
        link_id link = dial(clients[c], server);
        for (size_t i = 0; i <= PINGS; i++) {
            size_t before = server->messages;
            send_now(clients[c], link, ping(1));
            AWAIT(server->messages > before);
            if (!i)
                sent[c] = counters(clients[c]).bytes_sent;
        }
        sent[c] = counters(clients[c]).bytes_sent - sent[c];
    }
    assert_true(sent[1] > sent[0] + PINGS * KEY_UPDATE_BYTES / 2);
    struct host *echo = host_start(options), *client = host_start(options);
    assert_carries_everything(client, echo, 1);
    assert_int_equal(client->lines + echo->lines + server->lines, 0);
}

/* With no room to stash input, reads are tiny, and most of each record waits inside OpenSSL. */
static void input_that_tls_holds_is_not_forgotten(void **state) {
    (void)state;
    struct transport_options options = as("0", listening());
    options.limits.total_input_bytes = 64 << 10;
    struct host *server = host_start(options), *client = host_start(as("client", dialling()));
    link_id links[] = {dial(client, server), dial(client, server)};
    for (size_t i = 0; i < 2000; i++)
        send_value(client, links[i % 2], pattern(i, i % 500 < 2 ? 300000 : i % 400));
    AWAIT(server->messages == 2000);
    assert_int_equal(client->downs + server->lines, 0);
}

static void assert_refused(struct host *client, struct host *server, struct message message,
                           const char *server_says, const char *client_says) {
    send_now(client, dial(client, server), message);
    AWAIT(client->downs && counters(server).connections == 0 && server->lines);
    if (!logged(server, server_says) || !logged(client, client_says))
        fail_msg("the server logged: %sthe client logged: %s", server->log, client->log);
    assert_int_equal(server->messages, 0);
    host_stop(client);
}

static void there_is_no_fall_back_to_plain_text(void **state) {
    (void)state;
    struct host *server = host_start(as("0", listening()));
    assert_refused(host_start(dialling()), server, ping(1), "TLS is required", "TLS is required");
    assert_refused(host_start(as("client", dialling())), host_start(listening()), ping(1),
                   "it speaks TLS", "set there too?");
    int fd = socket_to(server);
    size_t received = 0;
    WRITE(fd, "\x92\x08\xc4\x01v");
    AWAIT(socket_ended(fd, &received));
    assert_int_equal(received + server->raw_values, 0);
    assert_true(logged(server, "cannot be used when TLS is on"));
}

static void a_stalled_tls_handshake_has_a_deadline(void **state) {
    (void)state;
    struct host *server = host_start(as("0", impatient(listening())));
    int mute = socket_to(server), slow = socket_to(server);
    WRITE(slow, "\x16\x03");
    AWAIT(socket_ended(mute, NULL) && socket_ended(slow, NULL));
    assert_true(logged(server, "did not finish the handshake"));
}

static void bad_certificates_are_refused_with_the_cause(void **state) {
    (void)state;
    struct host *server = host_start(as("0", listening()));
    assert_refused(host_start(as("other/client", dialling())), server, ping(1), "another CA",
                   "alert unknown ca");
    assert_refused(host_start(as("2", dialling())), server, ping(1), "certificate has expired",
                   "alert certificate expired");
    assert_refused(host_start(as("client", dialling())), host_start(as("2", listening())), ping(1),
                   "will refuse 2.pem", "certificate has expired");
}

static void only_a_member_may_be_dialled(void **state) {
    (void)state;
    assert_refused(host_start(as("client", dialling())), host_start(as("operator", listening())),
                   ping(1), "only a member may accept", "only a member may accept");
}

static void a_certificate_bounds_what_its_holder_sends(void **state) {
    (void)state;
    static const struct {
        const char *identity;
        struct message message;
        const char *words;
    } cases[] = {
        {"client",
         {MESSAGE_VOTE, .from = 1},
         "\"client\", and only an acceptor may send this vote"},
        {"client", {MESSAGE_TRIM, .from = NO_ID}, "only an operator or a member"},
        {"1", {MESSAGE_VOTE, .from = 2}, "\"replica-1\", which may not speak as node 2"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct host *server = host_start(as("0", listening()));
        assert_refused(host_start(as(cases[i].identity, dialling())), server, cases[i].message,
                       cases[i].words, cases[i].words);
    }
}

static void privileges_follow_the_table(void **state) {
    (void)state;
    /* By privilege: client, operator, member, acceptor, proposer. */
    static const char *const table[][2] = {{"client", "y----"},
                                           {"operator", "yy---"},
                                           {"acceptor-1", "yyyy-"},
                                           {"proposer-1", "yyy-y"},
                                           {"replica-1", "yyyyy"}};
    struct cert_identity identity;
    for (size_t i = 0; i < sizeof table / sizeof *table; i++) {
        assert_true(cert_identity_parse(table[i][0], &identity));
        for (enum message_type type = 0; type < MESSAGE_TYPES; type++) {
            enum privilege privilege = message_kind(type)->privilege;
            bool allowed = table[i][1][privilege] == 'y';
            assert_int_equal(cert_identity_may_send(
                                 &identity, &(struct message){type, .from = identity.id}, NULL),
                             allowed);
            assert_int_equal(
                cert_identity_may_send(&identity, &(struct message){type, .from = NO_ID}, NULL),
                allowed && privilege <= PRIVILEGE_OPERATOR);
            assert_false(
                cert_identity_may_send(&identity, &(struct message){type, .from = 0}, NULL));
        }
    }
    assert_true(cert_identity_parse("proposer-1", &identity));
    struct message posing = {MESSAGE_STATUS, 1, .status.flags = STATUS_ACCEPTOR};
    assert_false(cert_identity_may_send(&identity, &posing, NULL));
    static const char *const misnamed[] = {"",           "replica-",   "replica-01", "replica-128",
                                           "replica--1", "replica-1x", "Client",     "client-1"};
    for (size_t i = 0; i < sizeof misnamed / sizeof *misnamed; i++)
        assert_false(cert_identity_parse(misnamed[i], &identity));
}

static void names_are_matched_label_by_label(void **state) {
    (void)state;
    static const struct tls_name lines[] = {{"replica-%i", "n%i.log.test"},
                                            {"acceptor-7", "seven.test"},
                                            {"operator", "spiffe://test/*/admin"},
                                            {"client", "*.log.test"}};
    static const char *const cases[][3] = {
        {"N12.log.test", "", "replica-12"},
        {"a.log.test", "n0.log.test", "replica-0"},
        {"seven.test", "", "acceptor-7"},
        {"spiffe://test/a/admin", "", "operator"},
        {"n.log.test", "", "client"},
        {"n01.log.test", "", "client"},
        {"n128.log.test", "", "client"},
        {"n1.log.test", "n2.log.test", "names both replica-1 and replica-2"},
        {"spiffe://test/a/b/admin", "", "no tls-name line"},
        {"a.n1.log.test", ".log.test", "no tls-name line"},
        {"n1.log.test.evil", "n1.log.tes", "no tls-name line"},
        {"operator", "", "no tls-name line"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct name_search search = {.names = {lines, sizeof lines / sizeof *lines}};
        name_search_offer(&search, cases[i][0]);
        name_search_offer(&search, cases[i][1]);
        struct cert_identity identity;
        struct error error;
        if (name_search_finish(&search, &identity, &error))
            assert_string_equal(identity.name, cases[i][2]);
        else if (!strchr(cases[i][2], ' ') || !strstr(error.text, cases[i][2]))
            fail_msg("%s: %s", cases[i][0], error.text);
    }
}

static void assert_cannot_start(struct transport_options options, const char *words) {
    struct error error;
    assert_null(host_try(options, true, &error));
    if (!strstr(error.text, words))
        fail_msg("%s", error.text);
}

static void mistakes_in_the_set_up_are_named(void **state) {
    (void)state;
    assert_cannot_start(as("absent", dialling()), "tls-cert absent.pem: No such file");
    assert_cannot_start(as("www", dialling()), "common name is \"www\"");
    struct transport_options options = as("acceptor-1", listening());
    options.id = 1;
    options.acceptor = true;
    host_start(options);
    options.proposer = true;
    assert_cannot_start(options, "names \"acceptor-1\", but this node needs one for \"replica-1\"");
    options = as("client", dialling());
    options.tls_key = "0.key";
    assert_cannot_start(options, "tls-key 0.key: key values mismatch");
    options.tls_key = "locked.key";
    assert_cannot_start(options, "no password");
    options.tls_ca = "ca.key";
    assert_cannot_start(options, "cannot use tls-ca ca.key");
    options.tls_key = NULL;
    assert_cannot_start(options, "needs all of");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        NET_TEST(every_message_makes_the_round_trip),
        NET_TEST(keys_are_renewed_on_a_live_connection),
        NET_TEST(input_that_tls_holds_is_not_forgotten),
        NET_TEST(there_is_no_fall_back_to_plain_text),
        NET_TEST(a_stalled_tls_handshake_has_a_deadline),
        NET_TEST(bad_certificates_are_refused_with_the_cause),
        NET_TEST(only_a_member_may_be_dialled),
        NET_TEST(a_certificate_bounds_what_its_holder_sends),
        NET_TEST(privileges_follow_the_table),
        NET_TEST(names_are_matched_label_by_label),
        NET_TEST(mistakes_in_the_set_up_are_named),
    };
    return cmocka_run_group_tests(tests, make_certificates, remove_certificates);
}
