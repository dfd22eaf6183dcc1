/* Whole programs on the public headers: one for LibPaxos3, and the manual's. */
#include "app.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { HTTP = 4 }; /* the first service's port, counted from the fixture's */

static pid_t children[3];

static const char *read_file(const char *path) {
    static char text[1 << 14];
    FILE *file = fopen(path, "r");
    assert_non_null(file);
    text[fread(text, 1, sizeof text - 1, file)] = '\0';
    fclose(file);
    return text;
}

static pid_t spawn(char *const arguments[]) {
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && freopen("output", "w", stdout))
            execv(arguments[0], arguments);
        _exit(127);
    }
    assert_true(child > 0);
    return child;
}

static void kill_child(int id) {
    if (children[id] > 0 && kill(children[id], SIGKILL) == 0)
        waitpid(children[id], NULL, 0);
    children[id] = 0;
}

static int teardown(void **state) {
    for (int id = 0; id < 3; id++)
        kill_child(id);
    return fixture_teardown(state);
}

static void assert_prints(char *const arguments[], const char *output) {
    children[0] = spawn(arguments);
    int status = -1;
    RUN_UNTIL(waitpid(children[0], &status, WNOHANG) == children[0]);
    children[0] = 0;
    assert_int_equal(status, 0);
    assert_string_equal(read_file("output"), output);
}

static void a_libpaxos3_program_runs(void **state) {
    configure(2, "acceptor 2 @2\nproposer 2 @3\n");
    assert_prints((char *[]){*state, CONFIG_PATH, NULL}, "-20100 -20100 -20100\n");
}

static void an_exception_halts_the_node(void **state) {
    (void)state;
    configure(1, "verbosity error\n");
    assert_prints((char *[]){THROWING, CONFIG_PATH, NULL},
                  "caught\nthe node has stopped\ncaught\nthe node has stopped\n");
}

static void the_libuv_example_runs(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    app_append(&apps[0], 4);
    assert_prints((char *[]){LIBUV_EXAMPLE, CONFIG_PATH, "hello", NULL}, "chosen at index 5\n");
    await_agreement(3, 5);
}

/* The page's config, on ports that are free. */
static void configure_from_tutorial(const char *more) {
    const char *page = strstr(read_file(TUTORIAL), "```conf\n");
    assert_non_null(page);
    char config[1024] = "", *end = config;
    for (page += strlen("```conf\n"); *page != '`'; *end++ = *page++) {
        if (strncmp(page, "127.0.0.1 880", 13) == 0) {
            *end++ = '@';
            page += 13;
        }
    }
    snprintf(end, 100, "verbosity error\n%s", more);
    configure(0, config);
}

static void start_service(int id) {
    char id_text[16], port[16];
    snprintf(id_text, sizeof id_text, "%d", id);
    snprintf(port, sizeof port, "%d", fixture.first_port + HTTP + id);
    children[id] = spawn((char *[]){SERVICE, id_text, CONFIG_PATH, port, NULL});
}

static bool failed_with(const char *response, enum fpaxos_result result) {
    return strstr(response, " 503 ") && strstr(response, fpaxos_result_text(result));
}

/* An empty amount reads. Returns -1 if the service's own deadline passes, as on a slow disk, or if
 * it catches up from a snapshot that holds the addition. */
static long add(int id, const char *amount) {
    char request[128];
    snprintf(request, sizeof request, "%s / HTTP/1.0\r\nContent-Length: %zu\r\n\r\n%s",
             *amount ? "POST" : "GET", strlen(amount), amount);
    const char *response = exchange(fixture.first_port + HTTP + id, request);
    if (failed_with(response, FPAXOS_TIMED_OUT) || failed_with(response, FPAXOS_SKIPPED))
        return -1;
    assert_contains(response, " 200 ");
    const char *body = strstr(response, "\r\n\r\n");
    return body ? strtol(body, NULL, 10) : 0;
}

/* An addition that got no total must show without being repeated. */
static void assert_total(int id, const char *amount, long total) {
    long answer = add(id, amount);
    long enough = *amount ? total : 0;
    if (answer < 0)
        RUN_UNTIL((answer = add(id, "")) >= enough);
    assert_int_equal(answer, total);
}

static void count_voters(enum fpaxos_result result, const struct fpaxos_status *status, void *arg) {
    int *voters = arg;
    *voters = 0;
    for (size_t i = 0; result == FPAXOS_OK && i < fpaxos_status_member_count(status); i++)
        *voters += fpaxos_member_is_voting(fpaxos_status_member(status, i));
}

static int survey_voters(const struct app *client) {
    static int voters;
    voters = -1;
    assert_int_equal(fpaxos_survey(client->node, 0, count_voters, &voters), FPAXOS_OK);
    RUN_UNTIL(voters >= 0);
    return voters;
}

static void the_tutorial_works_as_told(void **state) {
    (void)state;
    configure_from_tutorial("");
    for (int id = 0; id < 3; id++)
        start_service(id);
    assert_total(0, "5", 5);
    assert_total(1, "37", 42);
    assert_total(2, "", 42);
    /* A service that missed the founding answers before it votes, and is no spare until then. */
    const struct app *client = app_open(0, FPAXOS_CLIENT);
    RUN_UNTIL(survey_voters(client) == 3);
    kill_child(0);
    assert_total(1, "8", 50);
    start_service(0);
    assert_total(0, "", 50);
}

static bool has_snapshot(int id) {
    char path[64];
    snprintf(path, sizeof path, "data_%d/fpaxos-snapshot", id);
    return access(path, F_OK) == 0;
}

static void the_tutorials_total_survives_in_snapshots(void **state) {
    (void)state;
    configure_from_tutorial("snapshot-every 1kb\n");
    const char *one = "00000000000000000001"; /* long, so that a round is more than 1kb */
    for (int round = 0; round < 2; round++) {
        for (int id = 0; id < 3; id++)
            start_service(id);
        for (int i = 1; i <= 100; i++)
            assert_total(i % 3, one, 100 * round + i);
        for (int id = 0; id < 3; id++)
            RUN_UNTIL(has_snapshot(id));
        for (int id = 0; id < 3; id++)
            kill_child(id);
    }
}

static void the_tutorial_has_under_60_lines(void **state) {
    (void)state;
    int lines = 0;
    for (const char *at = read_file(SERVICE_SOURCE); *at; at++)
        lines += *at == '\n';
    assert_in_range(lines, 1, 59);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        {"a_c_program_runs", a_libpaxos3_program_runs, fixture_setup, teardown, CLASSIC_C},
        {"a_cxx_program_runs", a_libpaxos3_program_runs, fixture_setup, teardown, CLASSIC_CXX},
        cmocka_unit_test_setup_teardown(an_exception_halts_the_node, fixture_setup, teardown),
        cmocka_unit_test_setup_teardown(the_libuv_example_runs, fixture_setup, teardown),
        cmocka_unit_test_setup_teardown(the_tutorial_works_as_told, fixture_setup, teardown),
        cmocka_unit_test_setup_teardown(the_tutorials_total_survives_in_snapshots, fixture_setup,
                                        teardown),
        cmocka_unit_test(the_tutorial_has_under_60_lines),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
