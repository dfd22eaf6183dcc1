#include "paxos/context/mailbox.h"

#include <stdlib.h>

enum { MAX_LETTERS = 4096 };

void mailbox_add(struct mailbox *mailbox, link_id link, const struct message *message) {
    if (mailbox->count == MAX_LETTERS)
        return;
    if (mailbox->count == mailbox->capacity) {
        size_t capacity = mailbox->capacity ? 2 * mailbox->capacity : 4;
        struct letter *letters = realloc(mailbox->letters, capacity * sizeof *letters);
        if (!letters)
            return;
        mailbox->letters = letters;
        mailbox->capacity = capacity;
    }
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
