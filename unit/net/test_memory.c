/* Allocations: none for a small message, and any of them may fail. */
#include "unit/net/harness.h"

static size_t allocations, failing; /* the one with this number fails */

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *memory, size_t size);

void *__wrap_malloc(size_t size) {
    return ++allocations == failing ? NULL : __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size) {
    return ++allocations == failing ? NULL : __real_calloc(count, size);
}

void *__wrap_realloc(void *memory, size_t size) {
    return ++allocations == failing ? NULL : __real_realloc(memory, size);
}

static void a_small_message_allocates_nothing(void **state) {
    (void)state;
    struct host *client = host_start(dialling()), *server = host_start(listening());
    server->echoes = true;
    link_id link = dial(client, server);
    for (size_t i = 1; i <= 100; i++) {
        send_now(client, link, ping(i));
        AWAIT(client->messages == i);
        if (i == 1)
            allocations = 0;
    }
    assert_int_equal(allocations, 0);
}

/* Repeats the message whenever it is lost, as the protocol does. */
static void exchange(const struct message *message) {
    struct error error = {""};
    struct host *server = host_try(listening(), true, &error);
    struct host *client = server ? host_try(dialling(), true, &error) : NULL;
    if (!client) {
        assert_string_equal(error.text, "out of memory");
        return;
    }
    link_id link = dial(client, server);
    server->echoes = true;
    for (size_t tries = 0, losses = 0; link != NO_LINK && !client->messages; tries++) {
        assert_true(tries < 3);
        send_now(client, link, *message);
        size_t before = losses;
        AWAIT((losses = client->downs + counters(client).messages_dropped +
                        counters(server).messages_dropped) > before ||
              client->messages);
    }
}

static void each_allocation_may_fail(void **state) {
    struct message message = {MESSAGE_ENTRIES, 1, 2, .blob = pattern(0, 200000)};
    assert_true(entry_list_add(&message.entries, (struct entry){1, 2, message.blob}));
    for (failing = 1;; failing++) {
        allocations = 0;
        assert_int_equal(set_up(state), 0);
        exchange(&message);
        tear_down(state);
        if (allocations < failing)
            break;
    }
    assert_true(failing > 20);
    failing = 0;
    message_clear(&message);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        NET_TEST(a_small_message_allocates_nothing),
        cmocka_unit_test(each_allocation_may_fail),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
