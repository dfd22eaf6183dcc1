/* The endpoint on metrics-port. */
#include "app.h"

#include <sys/socket.h>
#include <unistd.h>

enum { METRICS = 6 }; /* metrics-port, counted from the first port */

static void configure_metrics(int replicas, const char *more) {
    char text[256];
    snprintf(text, sizeof text, "metrics-port %d\n%s", fixture.first_port + METRICS, more);
    configure(replicas, text);
}

static const char *get(int id, const char *path) {
    char request[128];
    snprintf(request, sizeof request, "GET %s HTTP/1.1\r\nHost: test\r\n\r\n", path);
    return exchange(fixture.first_port + METRICS + id, request);
}

static double metric(const char *page, const char *name) {
    char line[256];
    snprintf(line, sizeof line, "\nfpaxos_%s ", name);
    const char *found = strstr(page, line);
    assert_contains(page, line);
    return found ? strtod(found + strlen(line), NULL) : -1;
}

static void assert_promtool_accepts(const char *response) {
    const char *body = strstr(response, "\r\n\r\n# HELP");
    FILE *promtool = popen("promtool check metrics", "w");
    assert_true(body && promtool);
    fputs(body + 4, promtool);
    assert_int_equal(pclose(promtool), 0);
}

static void metrics_describe_the_cluster(void **state) {
    (void)state;
    configure_metrics(3, "");
    open_replicas(3);
    app_append(&apps[0], 25);
    await_agreement(3, 25);
    int leader = await_leader(3), follower = (leader + 1) % 3;
    const char *page = get(leader, "/metrics");
    assert_contains(page, "HTTP/1.1 200 OK");
    assert_true(metric(page, "is_leader") == 1 && metric(page, "leader_id") == leader);
    assert_true(metric(page, "elections_total") >= 1 && metric(page, "widened_quorums_total") >= 0);
    assert_true(metric(page, "chosen_index") == 25 && metric(page, "delivered_index") == 25);
    assert_true(metric(page, "commit_latency_seconds_count") >= 1);
    char name[128];
    snprintf(name, sizeof name, "peer_round_trip_seconds{peer=\"%d\",role=\"replica\"}", follower);
    assert_true(metric(page, name) > 0);
    assert_true(metric(page, "peer_lag_values{peer=\"2\",role=\"replica\"}") == 0);
    assert_promtool_accepts(page);

    RUN_UNTIL(metric(get(follower, "/metrics"), "survives_leader") == 1);
    page = get(follower, "/metrics?name=x");
    assert_true(metric(page, "is_leader") == 0);
    assert_true(metric(page, "q1_alive") == 1 && metric(page, "q2_alive") == 1);
    assert_contains(get(follower, "/health"), "200 OK");

    app_close(&apps[leader]);
    app_close(&apps[(leader + 2) % 3]);
    RUN_UNTIL(apps[follower].leader < 0);
    page = get(follower, "/metrics");
    assert_true(metric(page, "q1_alive") == 0 && metric(page, "q2_alive") == 0);
    snprintf(name, sizeof name, "peer_up{peer=\"%d\",role=\"replica\"}", leader);
    assert_true(metric(page, name) == 0 && metric(page, "leader_id") == -1);
    assert_promtool_accepts(page);
    page = get(follower, "/health");
    assert_contains(page, "503");
    assert_contains(page, "no leader");
}

/* On its own, since a slow disk may delay a seat, move the leader, or make a node unhealthy. */
static void metrics_describe_the_disk(void **state) {
    (void)state;
    configure_metrics(1, "storage-backend lmdb\nlmdb-env-path data\n");
    app_append(app_open(0, FPAXOS_REPLICA), 1);
    assert_true(metric(get(0, "/metrics"), "fsync_latency_seconds_sum") > 0);
    RUN_UNTIL(strstr(get(0, "/health"), "200 OK"));
    assert_true(metric(get(0, "/metrics"), "store_free_bytes") > 0);
    RUN_UNTIL(metric(get(0, "/metrics"), "store_bytes") > 0);
}

static void other_requests_are_turned_away(void **state) {
    (void)state;
    configure_metrics(1, "");
    app_append(app_open(0, FPAXOS_REPLICA), 1);
    int port = fixture.first_port + METRICS;
    assert_contains(get(0, "/"), "404");
    assert_contains(exchange(port, "POST /metrics HTTP/1.1\r\n\r\n"), "405");
    assert_contains(exchange(port, "GET \n\n"), "404");
    const char *head = exchange(port, "HEAD /metrics HTTP/1.0\n\n");
    assert_contains(head, "200 OK");
    assert_null(strstr(head, "# HELP"));
    static char endless[8193];
    memset(endless, 'x', sizeof endless - 1);
    assert_contains(exchange(port, endless), "431");
}

static bool is_closed(int connection) {
    char byte;
    return recv(connection, &byte, 1, MSG_DONTWAIT) == 0;
}

static void idle_and_vanishing_scrapers_do_no_harm(void **state) {
    (void)state;
    configure_metrics(1, "");
    app_append(app_open(0, FPAXOS_REPLICA), 1);
    int idle[40];
    for (int i = 0; i < 40; i++) {
        idle[i] = connect_to(fixture.first_port + METRICS);
        run_once();
    }
    assert_contains(get(0, "/metrics"), "200 OK");
    for (int i = 0; i < 24; i++)
        assert_true(is_closed(idle[i]));

    /* A write after this hang-up raises SIGPIPE, unless the writer takes care. */
    const char request[] = "GET /metrics HTTP/1.1\r\n\r\n";
    assert_int_equal(send(idle[39], request, strlen(request), 0), strlen(request));
    shutdown(idle[39], SHUT_WR);
    setsockopt(idle[39], SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    for (int i = 0; i < 40; i++)
        close(idle[i]);
    assert_contains(get(0, "/metrics"), "200 OK");
}

/* The scrape waits for a member that never answers. */
static int begin_slow_scrape(void) {
    const char request[] = "GET /metrics HTTP/1.1\r\n\r\n";
    int scrape = connect_to(fixture.first_port + METRICS);
    assert_int_equal(send(scrape, request, strlen(request), 0), strlen(request));
    run_once();
    run_once();
    return scrape;
}

static void assert_answered(int connection) {
    char status[sizeof "HTTP/1.1 200"] = "";
    RUN_UNTIL(recv(connection, status, sizeof status - 1, MSG_DONTWAIT) >= 0);
    assert_string_equal(status, "HTTP/1.1 200");
    close(connection);
}

static void a_scrape_outlasts_other_connections(void **state) {
    (void)state;
    configure_metrics(3, "");
    open_replicas(2);
    await_leader(2);
    struct event_base *running = fixture.base, *stalled = fixture.base = event_base_new();
    app_open(2, FPAXOS_REPLICA);
    fixture.base = running;
    run_for(300);

    int scrape = begin_slow_scrape(), others[20];
    for (int i = 0; i < 20; i++)
        assert_contains(get(0, "/health"), "HTTP/1.1 ");
    assert_answered(scrape);

    scrape = begin_slow_scrape();
    for (int i = 0; i < 20; i++)
        others[i] = connect_to(fixture.first_port + METRICS);
    assert_answered(scrape);
    for (int i = 0; i < 20; i++)
        close(others[i]);

    for (int i = 0; i < 20; i++)
        others[i] = begin_slow_scrape();
    for (int i = 0; i < 20; i++)
        assert_answered(others[i]);
    app_close(&apps[2]);
    event_base_free(stalled);
}

static void only_members_serve_and_a_taken_port_is_an_error(void **state) {
    (void)state;
    configure_metrics(2, "");
    app_open(1, FPAXOS_LEARNER);
    assert_int_equal(connect_to(fixture.first_port + METRICS + 1), -1);
    configure(0, "replica 0 @6\n");
    assert_true(app_try_open(&apps[2], FPAXOS_REPLICA, 0));
    configure_metrics(1, "");
    assert_false(app_try_open(&apps[0], FPAXOS_REPLICA, 0));
    assert_contains(apps[0].error_text, "metrics-port: cannot listen");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(metrics_describe_the_cluster),
        FIXTURE_TEST(metrics_describe_the_disk),
        FIXTURE_TEST(other_requests_are_turned_away),
        FIXTURE_TEST(idle_and_vanishing_scrapers_do_no_harm),
        FIXTURE_TEST(a_scrape_outlasts_other_connections),
        FIXTURE_TEST(only_members_serve_and_a_taken_port_is_an_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
