#include "plan_table.h"

#include "program.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { MAX_FILE_BYTES = 1 << 20 };

static char *read_file(const char *path, size_t *size) {
    FILE *file = strcmp(path, "-") ? fopen(path, "rb") : stdin;
    if (!file) {
        cli_say("cannot open %s: %s", path, strerror(errno));
        return NULL;
    }
    char *bytes = or_exit(calloc(MAX_FILE_BYTES + 2, 1));
    *size = fread(bytes, 1, MAX_FILE_BYTES + 1, file);
    const char *failure = ferror(file)             ? strerror(errno)
                          : *size > MAX_FILE_BYTES ? "it is over 1 MiB"
                                                   : NULL;
    if (file != stdin)
        fclose(file);
    if (!failure)
        return bytes;
    cli_say("cannot read %s: %s", path, failure);
    free(bytes);
    return NULL;
}

/* Returns UTF-8, or NULL. */
static char *convert(const char *encoding, char *bytes, size_t size) {
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return NULL;
    size_t room = 3 * size;
    char *text = or_exit(calloc(room + 1, 1)), *end = text;
    bool whole = iconv(converter, &bytes, &size, &end, &room) != (size_t)-1;
    iconv_close(converter);
    if (whole && text + strlen(text) == end)
        return text;
    free(text);
    return NULL;
}

/* Figures are ASCII, so an unknown code page can stay as it is. */
static char *decode(const char *path, char *bytes, size_t size) {
    if (size >= 4 && !memcmp(bytes, "\xff\xfe\0\0", 4))
        return convert("UTF-32", bytes, size);
    if (!memcmp(bytes, "\xff\xfe", 2) || !memcmp(bytes, "\xfe\xff", 2))
        return convert("UTF-16", bytes, size);
    if (size >= 2 && !bytes[0] != !bytes[1])
        return convert(bytes[0] ? "UTF-16LE" : "UTF-16BE", bytes, size);
    char *text = convert("UTF-8", bytes, size);
    if (text || strlen(bytes) < size)
        return text;
    cli_say("%s is not UTF-8, so names show some bytes as \\xHH; the figures are unaffected", path);
    return or_exit(strdup(bytes));
}

/* Makes every line end with \n alone, and drops or simplifies what cannot be seen. */
static void normalize(char *text) {
    static const char *const replacements[][2] = {{"\r\n", "\n"},  {"\r", "\n"},   {"\x1a", ""},
                                                  {"\ufeff", ""},  {"\u200b", ""}, {"\u00a0", " "},
                                                  {"\u202f", " "}, {"\u2009", " "}};
    enum { COUNT = sizeof replacements / sizeof *replacements };
    char *out = text;
    for (const char *in = text; *in;) {
        size_t i = 0;
        while (i < COUNT && strncmp(in, replacements[i][0], strlen(replacements[i][0])) != 0)
            i++;
        if (i == COUNT) {
            *out++ = *in++;
            continue;
        }
        in += strlen(replacements[i][0]);
        if (*replacements[i][1])
            *out++ = *replacements[i][1];
    }
    *out = '\0';
}

static int lines_with(const char *text, char wanted) {
    int lines = 0;
    for (bool quoted = false, found = false; *text; text++) {
        quoted = *text != '\n' && quoted != (*text == '"');
        lines += *text == wanted && !quoted && !found;
        found = *text != '\n' && (found || (*text == wanted && !quoted));
    }
    return lines;
}

/* The comma comes late, since it may be a decimal mark, and spaces only if nothing else fits. */
static char find_separator(const char *text) {
    char best = ' ';
    int most = 1;
    for (const char *candidate = ";|\t,"; *candidate; candidate++) {
        int lines = lines_with(text, *candidate);
        if (lines > (best == ' ' ? most : 2 * most)) {
            best = *candidate;
            most = lines;
        }
    }
    return best;
}

static char *trim(char *cell, char *end) {
    while (end > cell && strchr(" \t\n", end[-1]))
        end--;
    *end = '\0';
    return cell + strspn(cell, " \t\n");
}

struct scanner {
    char *at;
    char separator;
    int line;
    bool row_ended, unclosed;
};

static const char *scan_cell(struct scanner *scanner) {
    char separator = scanner->separator;
    char *in = scanner->at + strspn(scanner->at, separator == '\t' ? " " : " \t");
    char *cell = in, *out = in;
    bool quoted = *in == '"';
    for (in += quoted; *in && (quoted || (*in != separator && *in != '\n')); in++) {
        scanner->line += *in == '\n';
        if (quoted && *in == '"' && in[1] != '"')
            quoted = false;
        else
            *out++ = *(in += quoted && *in == '"');
    }
    scanner->unclosed |= quoted;
    scanner->row_ended = *in != separator;
    scanner->line += *in == '\n';
    scanner->at = in + (*in != '\0');
    return trim(cell, out);
}

/* False if it is too wide. */
static bool scan_row(struct scanner *scanner, struct table_row *row) {
    *row = (struct table_row){.line = scanner->line};
    for (int column = 0; column < MAX_TABLE_SIDE; column++)
        row->cells[column] = "";
    int column = 0;
    do {
        const char *cell = scan_cell(scanner);
        if (scanner->separator == ' ' && !strcasecmp(cell, "ms"))
            continue;
        if (*cell && column >= MAX_TABLE_SIDE)
            return false;
        if (*cell) {
            row->cells[column] = cell;
            row->width = column + 1;
        }
        column++;
    } while (!scanner->row_ended);
    return true;
}

/* As under the header of a Markdown table. */
static bool is_ruler(const struct table_row *row) {
    bool dashes = false;
    for (int column = 0; column < row->width; column++) {
        const char *cell = row->cells[column];
        if (cell[strspn(cell, "-:=+")])
            return false;
        dashes |= *cell != '\0';
    }
    return dashes;
}

static void drop_left_margin(struct table *table) {
    int margin = MAX_TABLE_SIDE;
    for (const struct table_row *row = table->rows; row < table->rows + table->height; row++)
        for (int column = 0; row->width > 1 && column < margin; column++)
            if (*row->cells[column])
                margin = column;
    for (struct table_row *row = table->rows; row < table->rows + table->height; row++) {
        if (row->width <= margin)
            continue; /* a title, or a note */
        for (int column = 0; column < row->width; column++)
            row->cells[column] = column + margin < row->width ? row->cells[column + margin] : "";
        row->width -= margin;
    }
}

static bool split(struct table *table, const char *path) {
    struct scanner scanner = {table->text, table->separator, .line = 1};
    while (*scanner.at) {
        struct table_row row;
        if (!scan_row(&scanner, &row) || table->height == MAX_TABLE_SIDE)
            return !cli_fail("%s:%d: the table has over %d rows or columns", path, row.line,
                             MAX_TABLE_SIDE - 1);
        if (scanner.unclosed)
            return !cli_fail("%s:%d: a quote is not closed", path, row.line);
        bool comment = row.cells[0][0] == '#' && (row.cells[0][1] || table->separator == ' ');
        if (row.width && !comment && !is_ruler(&row))
            table->rows[table->height++] = row;
    }
    drop_left_margin(table);
    return true;
}

struct table *table_read(const char *path) {
    size_t size;
    char *bytes = read_file(path, &size);
    if (!bytes)
        return NULL;
    char *text = decode(path, bytes, size);
    free(bytes);
    if (!text) {
        cli_say("%s is not text; save the sheet as CSV", path);
        return NULL;
    }
    normalize(text);
    struct table *table = or_exit(calloc(1, sizeof *table));
    table->text = text;
    table->separator = find_separator(text);
    if (split(table, path))
        return table;
    table_free(table);
    return NULL;
}

void table_free(struct table *table) {
    free(table->text);
    free(table);
}
