#include "paxos/context/mailbox.h"

#include "paxos/base/array.h"

#include <stdlib.h>

enum { MAX_LETTERS = 4096 };

void mailbox_add(struct mailbox *mailbox, link_id link, const struct message *message) {
    if (mailbox->count == MAX_LETTERS)
        return;
    struct letter *letters =
        array_make_room(mailbox->letters, mailbox->count, &mailbox->capacity, sizeof *letters);
    if (!letters)
        return;
    mailbox->letters = letters;
    struct letter *letter = &mailbox->letters[mailbox->count];
    letter->link = link;
    mailbox->count += message_copy(&letter->message, message);
}

void mailbox_empty(struct mailbox *mailbox) {
    for (size_t i = 0; i < mailbox->count; i++)
        message_clear(&mailbox->letters[i].message);
    mailbox->count = 0;
}

void mailbox_free(struct mailbox *mailbox) {
    mailbox_empty(mailbox);
    free(mailbox->letters);
    *mailbox = (struct mailbox){0};
}
