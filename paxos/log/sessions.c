#include "paxos/log/sessions.h"

#include "paxos/base/error.h"

#include <stdlib.h>
#include <utlist.h>

struct session *sessions_find(const struct sessions *sessions, uint64_t id) {
    struct session *session;
    HASH_FIND_BYHASHVALUE(hh, sessions->by_id, &id, sizeof id, (unsigned)id, session);
    return session;
}

static struct session *add(struct sessions *sessions, uint64_t id) {
    struct session *session = calloc(1, sizeof *session);
    if (!session)
        return NULL;
    session->id = id;
    /* Ids are random, so they are their own hash. */
    HASH_ADD_BYHASHVALUE(hh, sessions->by_id, id, sizeof id, (unsigned)id, session);
    if (!session->hh.tbl) {
        free(session);
        return NULL;
    }
    sessions->count++;
    return session;
}

bool sessions_put(struct sessions *sessions, uint64_t id, uint64_t last_sequence, uint64_t slot) {
    struct session *session = sessions_find(sessions, id);
    if (session)
        DL_DELETE(sessions->oldest, session);
    else
        session = add(sessions, id);
    if (!session)
        return false;
    session->last_sequence = last_sequence;
    session->last_slot = slot;
    DL_APPEND(sessions->oldest, session);
    return true;
}

void sessions_remove(struct sessions *sessions, struct session *session) {
    INVARIANT(sessions->by_id);
    HASH_DEL(sessions->by_id, session);
    DL_DELETE(sessions->oldest, session);
    sessions->count--;
    free(session);
}

void sessions_clear(struct sessions *sessions) {
    HASH_CLEAR(hh, sessions->by_id);
    struct session *session, *next;
    DL_FOREACH_SAFE (sessions->oldest, session, next)
        free(session);
    *sessions = (struct sessions){0};
}
