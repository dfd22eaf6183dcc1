/* The kinds of value that keys take. All but paths come normalized. An error shows the text and
 * says what to write instead; the caller adds the file, line and key. */
#ifndef EVPAXOS_CONFIG_VALUES_H
#define EVPAXOS_CONFIG_VALUES_H

#include "evpaxos/config/config.h"

/* `what` names the number in an error: "port". */
bool parse_number(const char *text, const char *what, int min, int max, int *number,
                  struct error *error);
/* One to `room` of them, between spaces or commas. */
bool parse_numbers(char *text, const char *what, int min, int max, int *numbers, int room,
                   int *count, struct error *error);
bool parse_size(const char *text, uint64_t min, uint64_t *bytes, struct error *error);
bool parse_seconds(const char *text, uint64_t *microseconds, struct error *error);
bool parse_switch(const char *text, bool *on, struct error *error);
/* `choices` ends with NULL. */
bool parse_choice(const char *text, const char *const *choices, int *index, struct error *error);
bool parse_name(const char *text, char name[MAX_CONFIG_NAME + 1], struct error *error);
/* Gives each IP address one spelling, so that equal addresses compare equal. */
bool parse_host(const char *text, char host[MAX_HOST + 1], struct error *error);
/* Takes the rest of the line as it was written, with any comment. */
bool parse_path(char *text, char *path, size_t size, struct error *error);

#endif
