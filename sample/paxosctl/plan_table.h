/* A table of text, as people save one: CSV in its dialects, tabs, Markdown or plain columns. */
#ifndef PAXOSCTL_PLAN_TABLE_H
#define PAXOSCTL_PLAN_TABLE_H

#include <stdbool.h>

enum { MAX_TABLE_SIDE = 256 };

struct table_row {
    int line;                          /* in the file, from 1 */
    int width;                         /* up to its last cell that is not empty */
    const char *cells[MAX_TABLE_SIDE]; /* trimmed, and "" past the width */
};

struct table {
    char *text; /* which the cells point into */
    char separator;
    int height;
    struct table_row rows[MAX_TABLE_SIDE];
};

/* Leaves out comments, rulers, empty rows and empty columns on the left. The path "-" is standard
 * input. NULL after saying why not. */
struct table *table_read(const char *path);
void table_free(struct table *table);

#endif
