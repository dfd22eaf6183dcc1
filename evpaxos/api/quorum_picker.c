#include "evpaxos/api/quorum.h"

#include "evpaxos/config/config.h"
#include "paxos/quorum/rule.h"

#include <fpaxos/quorum.h>

#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

_Static_assert(FPAXOS_MAX_ACCEPTORS == MAX_ACCEPTORS, "the public limit is the core's");

enum { MAX_PICKERS = 32 };

struct fpaxos_pick {
    const struct pick *request;
    struct acceptor_set answer;
};

struct registered {
    char name[MAX_CONFIG_NAME + 1];
    fpaxos_picker_fn *choose;
    void *arg;
    struct picker picker;
};

/* Process-wide, as LibPaxos3's init functions take no options. An entry never changes. */
static struct {
    pthread_mutex_t lock;
    struct registered entries[MAX_PICKERS];
    int count;
} pickers = {.lock = PTHREAD_MUTEX_INITIALIZER};

static struct acceptor_set choose_registered(const struct pick *request, void *context) {
    const struct registered *entry = context;
    struct fpaxos_pick pick = {request, request->asked};
    entry->choose(&pick, entry->arg);
    return pick.answer;
}

static const struct picker *find_locked(const char *name) {
    for (int i = 0; i < pickers.count; i++)
        if (!strcasecmp(name, pickers.entries[i].name))
            return &pickers.entries[i].picker;
    return picker_builtin(name);
}

const struct picker *picker_find(const char *name) {
    pthread_mutex_lock(&pickers.lock);
    const struct picker *picker = find_locked(name);
    pthread_mutex_unlock(&pickers.lock);
    return picker;
}

static bool register_locked(const char *name, fpaxos_picker_fn *choose, void *arg,
                            struct error *error) {
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-";
    size_t length = name ? strlen(name) : 0;
    if (!length || length > MAX_CONFIG_NAME || strspn(name, allowed) != length)
        return error_set(error, "a picker's name is 1 to %d letters, digits, '.', '_' or '-'",
                         MAX_CONFIG_NAME);
    if (!choose)
        return error_set(error, "the picker \"%s\" has no function", name);
    /* Release 1.0.0 had no `balanced`, so a program may have one of its own. */
    const struct picker *taken = find_locked(name);
    if (taken && taken != picker_builtin("balanced"))
        return error_set(error, "there is a picker \"%s\" already; choose another name", name);
    if (pickers.count == MAX_PICKERS)
        return error_set(error, "a process can register at most %d pickers", MAX_PICKERS);
    struct registered *entry = &pickers.entries[pickers.count++];
    *entry =
        (struct registered){.choose = choose, .arg = arg, .picker = {choose_registered, entry}};
    memcpy(entry->name, name, length + 1);
    return true;
}

bool fpaxos_register_picker(const char *name, fpaxos_picker_fn *picker, void *arg, char *error,
                            size_t error_size) {
    struct error reason;
    pthread_mutex_lock(&pickers.lock);
    bool registered = register_locked(name, picker, arg, &reason);
    pthread_mutex_unlock(&pickers.lock);
    if (!registered && error)
        snprintf(error, error_size, "%s", reason.text);
    return registered;
}

static bool exists(const struct fpaxos_pick *pick, int id) {
    return id >= 0 && id < pick->request->acceptors;
}

int fpaxos_pick_phase(const struct fpaxos_pick *pick) {
    return pick->request->phase == PHASE_1 ? 1 : 2;
}

int fpaxos_pick_acceptor_count(const struct fpaxos_pick *pick) {
    return pick->request->acceptors;
}

int fpaxos_pick_own_acceptor(const struct fpaxos_pick *pick) {
    return pick->request->own;
}

bool fpaxos_pick_is_suspected(const struct fpaxos_pick *pick, int id) {
    return !exists(pick, id) || !set_has(pick->request->usable, id);
}

bool fpaxos_pick_is_asked(const struct fpaxos_pick *pick, int id) {
    return exists(pick, id) && set_has(pick->answer, id);
}

uint64_t fpaxos_pick_latency_us(const struct fpaxos_pick *pick, int id) {
    return exists(pick, id) && pick->request->latency_us ? pick->request->latency_us[id] : 0;
}

bool fpaxos_pick_is_quorum(const struct fpaxos_pick *pick, const bool *set) {
    const struct pick *request = pick->request;
    return quorum_reached(request->system, request->phase, set_of_flags(set, request->acceptors));
}

void fpaxos_pick_ask(struct fpaxos_pick *pick, int id) {
    if (!fpaxos_pick_is_suspected(pick, id))
        set_add(&pick->answer, id);
}

void fpaxos_pick_prefer(struct fpaxos_pick *pick, const int *ids, size_t count) {
    const struct pick *request = pick->request;
    struct acceptor_set unlisted = set_minus(request->usable, pick->answer);
    struct order order = {0}, rest;
    for (size_t i = 0; i < count; i++) {
        if (exists(pick, ids[i]) && set_has(unlisted, ids[i])) {
            order.ids[order.count++] = (uint8_t)ids[i];
            set_remove(&unlisted, ids[i]);
        }
    }
    order_by_id(&rest, unlisted);
    order_shuffle(&rest, request->random);
    memcpy(order.ids + order.count, rest.ids, (size_t)rest.count);
    order.count += rest.count;
    pick->answer = gate_gather(quorum_rule(request->system, request->phase), pick->answer, &order,
                               request->group);
}
