#include "paxos/format/message.h"

#define FIELDS(body) (sizeof(struct body) / sizeof(uint64_t))

static const struct message_kind kinds[MESSAGE_TYPES] = {
    [MESSAGE_PING] = {"ping", FIELDS(ping), PRIVILEGE_CLIENT, false},
    [MESSAGE_STATUS] = {"status", FIELDS(status), PRIVILEGE_MEMBER, false},
    [MESSAGE_MEMBERS] = {"members", 0, PRIVILEGE_MEMBER, false},
    [MESSAGE_HEARTBEAT] = {"heartbeat", FIELDS(heartbeat), PRIVILEGE_PROPOSER, true},
    [MESSAGE_PREPARE] = {"prepare", FIELDS(prepare), PRIVILEGE_PROPOSER, true},
    [MESSAGE_PROMISE] = {"promise", FIELDS(promise), PRIVILEGE_ACCEPTOR, false},
    [MESSAGE_ACCEPT] = {"accept", FIELDS(accept), PRIVILEGE_PROPOSER, true},
    [MESSAGE_VOTE] = {"vote", FIELDS(vote), PRIVILEGE_ACCEPTOR, false},
    [MESSAGE_VALUE] = {"value", FIELDS(position), PRIVILEGE_MEMBER, false},
    [MESSAGE_COMMIT] = {"commit", FIELDS(position), PRIVILEGE_PROPOSER, true},
    [MESSAGE_ANNOUNCE] = {"announce", FIELDS(announce), PRIVILEGE_PROPOSER, true},
    [MESSAGE_ANNOUNCED] = {"announced", FIELDS(announce), PRIVILEGE_ACCEPTOR, false},
    [MESSAGE_SUBMIT] = {"submit", FIELDS(submit), PRIVILEGE_CLIENT, false},
    [MESSAGE_FETCH] = {"fetch", FIELDS(fetch), PRIVILEGE_CLIENT, false},
    [MESSAGE_ENTRIES] = {"entries", FIELDS(fetched), PRIVILEGE_MEMBER, false},
    [MESSAGE_FETCH_CHUNK] = {"fetch-chunk", FIELDS(chunk), PRIVILEGE_CLIENT, false},
    [MESSAGE_CHUNK] = {"chunk", FIELDS(chunk), PRIVILEGE_ACCEPTOR, false},
    [MESSAGE_READ] = {"read", FIELDS(read), PRIVILEGE_CLIENT, false},
    [MESSAGE_READ_POINT] = {"read-point", FIELDS(read), PRIVILEGE_PROPOSER, false},
    [MESSAGE_TRIM] = {"trim", FIELDS(trim_request), PRIVILEGE_OPERATOR, false},
    [MESSAGE_RECONFIGURE] = {"reconfigure", FIELDS(command), PRIVILEGE_OPERATOR, false},
    [MESSAGE_TRANSFER] = {"transfer", FIELDS(command), PRIVILEGE_OPERATOR, false},
    [MESSAGE_PROGRESS] = {"progress", FIELDS(progress), PRIVILEGE_PROPOSER, false},
    [MESSAGE_TAKE_OVER] = {"take-over", FIELDS(take_over), PRIVILEGE_PROPOSER, true},
    [MESSAGE_RECEIPT] = {"receipt", FIELDS(receipt), PRIVILEGE_PROPOSER, true},
};

const struct message_kind *message_kind(enum message_type type) {
    INVARIANT((unsigned)type < MESSAGE_TYPES);
    return &kinds[type];
}

enum lane_id message_lane(enum message_type type, bool behind_large) {
    switch (type) {
    case MESSAGE_SUBMIT:
    case MESSAGE_ACCEPT:
    case MESSAGE_VALUE:
        return LANE_DATA;
    case MESSAGE_ENTRIES:
    case MESSAGE_CHUNK:
    case MESSAGE_PROMISE:
        return LANE_BULK;
    case MESSAGE_COMMIT:
        /* A learner takes the values that a commit has overtaken for lost. */
        return behind_large ? LANE_CONTROL : LANE_DATA;
    default:
        return LANE_CONTROL;
    }
}

uint64_t message_burst_cost(const struct message *page, uint64_t page_bytes) {
    uint64_t bytes = page->entries.bytes + blob_size(page->blob), least = page_bytes / 4 + 1;
    return bytes > least ? bytes : least;
}

bool message_copy(struct message *copy, const struct message *message) {
    *copy = *message;
    copy->entries = (struct entry_list){0};
    blob_retain(copy->blob);
    for (size_t i = 0; i < message->entries.count; i++) {
        if (!entry_list_add(&copy->entries, message->entries.items[i])) {
            message_clear(copy);
            return false;
        }
    }
    return true;
}

void message_clear(struct message *message) {
    blob_release(message->blob);
    message->blob = NULL;
    entry_list_clear(&message->entries);
}
