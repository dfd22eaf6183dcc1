#include "paxos/storage.h"

#include "paxos/base/array.h"

#include <stdlib.h>

bool entry_list_add(struct entry_list *list, struct entry entry) {
    struct entry *items = array_make_room(list->items, list->count, &list->capacity, sizeof *items);
    if (!items)
        return false;
    list->items = items;
    list->items[list->count++] = entry;
    list->bytes += blob_retain(entry.batch)->size;
    return true;
}

void entry_list_clear(struct entry_list *list) {
    for (size_t i = 0; i < list->count; i++)
        blob_release(list->items[i].batch);
    free(list->items);
    *list = (struct entry_list){0};
}

static void drop(struct blob **blob) {
    blob_release(*blob);
    *blob = NULL;
}

void store_request_clear(struct store_request *request) {
    switch (request->operation) {
    case STORE_LOAD:
        drop(&request->load.acceptor);
        drop(&request->load.checkpoint.state);
        entry_list_clear(&request->load.entries);
        break;
    case STORE_WRITE:
        drop(&request->write.base.state);
        drop(&request->write.checkpoint.state);
        drop(&request->write.acceptor);
        entry_list_clear(&request->write.entries);
        break;
    case STORE_READ:
        drop(&request->read.base.state);
        entry_list_clear(&request->read.entries);
        break;
    case STORE_SAVE_CHUNK:
    case STORE_FETCH_CHUNK:
        drop(&request->chunk.bytes);
        break;
    }
}
