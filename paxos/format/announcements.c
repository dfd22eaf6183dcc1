#include "paxos/format/announcements.h"

static bool precedes(const struct announce *announce, uint64_t ballot, uint64_t number) {
    return announce->ballot < ballot || (announce->ballot == ballot && announce->number < number);
}

void announcements_add(struct announcements *list, struct announce announce) {
    if (precedes(&announce, list->retired_ballot, list->retired_number))
        return;
    size_t at = 0;
    while (at < list->count && !set_equals(list->items[at].q2, announce.q2))
        at++;
    if (at == MAX_ANNOUNCEMENTS) {
        /* With no room to say which Q2s, the last item demands everyone. */
        list->items[--at].q2 = NO_ACCEPTORS;
    } else if (at == list->count) {
        list->items[list->count++] = announce;
    }
    if (precedes(&list->items[at], announce.ballot, announce.number)) {
        list->items[at].ballot = announce.ballot;
        list->items[at].number = announce.number;
    }
}

bool announcements_retire(struct announcements *list, uint64_t ballot, uint64_t number,
                          uint64_t slot) {
    struct announce retired = {.ballot = list->retired_ballot, .number = list->retired_number};
    if (!precedes(&retired, ballot, number))
        return false;
    list->retired_ballot = ballot;
    list->retired_number = number;
    if (slot > list->retired_slot)
        list->retired_slot = slot;
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++)
        if (!precedes(&list->items[i], ballot, number))
            list->items[kept++] = list->items[i];
    list->count = kept;
    return true;
}

bool announcements_met(const struct announcements *list, struct acceptor_set heard,
                       struct acceptor_set everyone) {
    for (size_t i = 0; i < list->count; i++)
        if (set_is_empty(set_common(list->items[i].q2, heard)))
            return set_covers(heard, everyone);
    return true;
}

void announcements_encode(const struct announcements *list, struct encoder *encoder) {
    put_varint(encoder, list->retired_ballot);
    put_varint(encoder, list->retired_number);
    put_varint(encoder, list->retired_slot);
    put_varint(encoder, list->count);
    for (size_t i = 0; i < list->count; i++) {
        put_varint(encoder, list->items[i].ballot);
        put_varint(encoder, list->items[i].number);
        put_varint(encoder, list->items[i].q2.low);
        put_varint(encoder, list->items[i].q2.high);
    }
}

bool announcements_merge(struct announcements *list, struct decoder *decoder) {
    uint64_t ballot = get_varint(decoder);
    uint64_t number = get_varint(decoder);
    uint64_t slot = get_varint(decoder);
    uint64_t count = get_varint(decoder);
    if (decoder->failed || count > MAX_ANNOUNCEMENTS)
        return false;
    announcements_retire(list, ballot, number, slot);
    for (; count; count--) {
        struct announce announce;
        announce.ballot = get_varint(decoder);
        announce.number = get_varint(decoder);
        announce.q2.low = get_varint(decoder);
        announce.q2.high = get_varint(decoder);
        if (decoder->failed)
            return false;
        announcements_add(list, announce);
    }
    return true;
}
