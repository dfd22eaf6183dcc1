/* Values as one line of text that is safe on a terminal and can be turned back into the bytes. */
#ifndef SAMPLE_ESCAPE_H
#define SAMPLE_ESCAPE_H

#include <stddef.h>

enum { ESCAPE_GROWTH = 4 };

/* Printable ASCII, tabs and well-formed UTF-8 stay as they are. Every other byte becomes \xHH, and
 * so does a backslash that would read as the start of \xHH. Returns the length of `text`, which
 * must have room for ESCAPE_GROWTH * size bytes and gets no final NUL. */
size_t escape(char *text, const void *value, size_t size);

#endif
