/* Round trips from a table: a whole matrix or either half, with or without names. */
#include "plan.h"
#include "plan_table.h"
#include "program.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { MAX_MS = 10000, MAX_OWN_MS = 10 };
enum cell_kind { BLANK, NUMBER, AMBIGUOUS, TEXT };

struct matrix {
    const char *path;
    char separator;
    struct table_row *rows; /* without the header */
    int height, width;      /* of the figures */
    bool has_row_names;
    const char **column_names; /* or NULL */

    int site_count;
    const char *names[2 * MAX_TABLE_SIDE];
    int row_site[MAX_TABLE_SIDE], column_site[MAX_TABLE_SIDE];
};

static bool is_blank(const char *cell) {
    static const char *const marks[] = {"",     "-",  "--",  "\u2013", "\u2014", "x",  "n/a",
                                        "#n/a", "na", "nan", "null",   "none",   "\\n"};
    for (size_t i = 0; i < sizeof marks / sizeof *marks; i++)
        if (!strcasecmp(cell, marks[i]))
            return true;
    return false;
}

static double unit_in_ms(const char *unit) {
    static const struct {
        const char *name;
        double ms;
    } units[] = {{"", 1},      {"ms", 1},         {"msec", 1},      {"s", 1e3},
                 {"us", 1e-3}, {"\u00b5s", 1e-3}, {"\u03bcs", 1e-3}};
    for (size_t i = 0; i < sizeof units / sizeof *units; i++)
        if (!strcasecmp(unit + strspn(unit, " "), units[i].name))
            return units[i].ms;
    return 0;
}

static enum cell_kind read_cell(const struct matrix *matrix, const char *cell, double *ms) {
    if (is_blank(cell))
        return BLANK;
    char digits[MAX_NAME], *unit;
    snprintf(digits, sizeof digits, "%s", cell + strspn(cell, "~<"));
    char *comma = strchr(digits, ',');
    if (comma)
        *comma = '.';
    *ms = strtod(digits, &unit);
    if (unit == digits || !unit_in_ms(unit) || strpbrk(digits, "xX"))
        return TEXT;
    *ms *= unit_in_ms(unit);
    /* Those who separate with semicolons do so because the comma is their decimal mark. */
    bool may_be_thousands = comma && strspn(comma + 1, "0123456789") == 3 && digits[0] != '0';
    return may_be_thousands && matrix->separator != ';' ? AMBIGUOUS : NUMBER;
}

static enum cell_kind kind_of(const struct matrix *matrix, const char *cell) {
    double ignored;
    return read_cell(matrix, cell, &ignored);
}

/* Whether the cells count up from 0 or 1. */
static bool is_numbering(const char *const *cells, int count) {
    for (int i = 0; i < count; i++) {
        char expected[16];
        snprintf(expected, sizeof expected, "%d", i + (*cells[0] == '1'));
        if (strcmp(cells[i], expected) != 0)
            return false;
    }
    return true;
}

/* A title or a footnote: words, and no figure. */
static bool is_prose(const struct matrix *matrix, const struct table_row *row) {
    for (int column = 0; column < row->width; column++)
        if (*row->cells[column] && kind_of(matrix, row->cells[column]) != TEXT)
            return false;
    return true;
}

static bool is_header(const struct matrix *matrix, const struct table_row *row) {
    int lead = 0; /* of words over figures */
    for (int column = 1; column < row->width; column++) {
        enum cell_kind kind = kind_of(matrix, row->cells[column]);
        lead += kind == TEXT ? 1 : kind == BLANK ? 0 : -1;
    }
    int count = matrix->height - 1;
    return lead > 0 || (count > 1 && row->width - count <= 1 && row->width >= count &&
                        is_numbering(row->cells + row->width - count, count));
}

/* Narrows the rows to those with figures, and returns the header above them or NULL. */
static struct table_row *find_header(struct matrix *matrix) {
    while (matrix->height && is_prose(matrix, &matrix->rows[matrix->height - 1]))
        matrix->height--;
    struct table_row *header = NULL;
    for (; matrix->height; matrix->rows++, matrix->height--) {
        struct table_row *row = matrix->rows;
        /* The last row of words is the header. A title can pass for one until that comes. */
        if (is_header(matrix, row))
            header = row;
        else if (!is_prose(matrix, row) || (header && !is_header(matrix, row + 1)))
            break;
    }
    return header;
}

static bool has_cell(const struct table_row *row, const char *text) {
    for (int column = 0; column < row->width; column++)
        if (!strcasecmp(row->cells[column], text))
            return true;
    return false;
}

static void move_to_front(struct table_row *row, int column) {
    const char *cell = row->cells[column];
    memmove(row->cells + 1, row->cells, (size_t)column * sizeof *row->cells);
    row->cells[0] = cell;
    row->width = column + 1;
}

/* The rows' names may come last. Unlike remarks, they are in the header too. */
static void put_names_first(struct matrix *matrix, struct table_row *header) {
    int last = matrix->rows->width - 1;
    for (const struct table_row *row = matrix->rows; row < matrix->rows + matrix->height; row++)
        if (row->width != last + 1 || header->width > row->width ||
            kind_of(matrix, row->cells[0]) == TEXT || kind_of(matrix, row->cells[last]) != TEXT ||
            !has_cell(header, row->cells[last]))
            return;
    move_to_front(header, last);
    for (int row = 0; row < matrix->height; row++)
        move_to_front(&matrix->rows[row], last);
}

static void find_layout(struct matrix *matrix) {
    struct table_row *header = find_header(matrix);
    if (!matrix->height)
        return;
    if (header)
        put_names_first(matrix, header);
    int width = 0, names = 0;
    for (const struct table_row *row = matrix->rows; row < matrix->rows + matrix->height; row++) {
        width = row->width > width ? row->width : width;
        names += kind_of(matrix, row->cells[0]) == TEXT;
    }
    matrix->has_row_names =
        2 * names > matrix->height || (header && header->width == matrix->height + 1 &&
                                       kind_of(matrix, matrix->rows->cells[0]) != BLANK &&
                                       is_numbering(header->cells + 1, matrix->height));
    matrix->width = width - matrix->has_row_names;
    if (!header)
        return;
    /* What is copied from a web page may lack the cell in the corner. */
    bool corner =
        matrix->has_row_names &&
        (!*header->cells[0] ||
         (header->width >= width && strcasecmp(header->cells[0], matrix->rows->cells[0]) != 0));
    matrix->column_names = header->cells + corner;
    if (header->width - corner > matrix->width)
        matrix->width = header->width - corner;
}

static const char *row_name(const struct matrix *matrix, int row) {
    return matrix->has_row_names ? matrix->rows[row].cells[0] : "";
}

static int find_site(const struct matrix *matrix, const char *name) {
    for (int site = 0; site < matrix->site_count; site++)
        if (!strcasecmp(matrix->names[site], name))
            return site;
    return NOBODY;
}

static int add_site(struct matrix *matrix, const char *name) {
    int site = find_site(matrix, name);
    if (site == NOBODY)
        matrix->names[site = matrix->site_count++] = name;
    return site;
}

static int find_row(const struct matrix *matrix, const char *name) {
    for (int row = 0; row < matrix->height; row++)
        if (!strcasecmp(row_name(matrix, row), name))
            return row;
    return NOBODY;
}

static void remove_cell(const char **cells, int count) {
    memmove(cells, cells + 1, (size_t)(count - 1) * sizeof *cells);
    cells[count - 1] = "";
}

/* Columns that hold no figure and name no row: gaps, and remarks. */
static void drop_spare_columns(struct matrix *matrix) {
    for (int column = matrix->width - 1; column >= 0 && matrix->width > matrix->height; column--) {
        bool spare = find_row(matrix, matrix->column_names[column]) == NOBODY;
        for (int row = 0; row < matrix->height; row++)
            spare &= kind_of(matrix, matrix->rows[row].cells[column + 1]) != NUMBER;
        if (!spare)
            continue;
        for (int row = 0; row < matrix->height; row++)
            remove_cell(matrix->rows[row].cells + column + 1, matrix->width - column);
        remove_cell(matrix->column_names + column, matrix->width - column);
        matrix->width--;
    }
}

/* A site may be spelled another way in its column, and a site with two members comes twice. */
static bool has_one_order(const struct matrix *matrix) {
    for (int column = 0; column < matrix->width && matrix->width == matrix->height; column++) {
        const char *name = matrix->column_names[column];
        if (find_row(matrix, name) != NOBODY && strcasecmp(name, row_name(matrix, column)) != 0)
            return false;
    }
    return matrix->width == matrix->height;
}

static void match_by_name(struct matrix *matrix) {
    /* The lower half of a matrix may have no row for its first site. */
    if (find_row(matrix, matrix->column_names[0]) == NOBODY)
        add_site(matrix, matrix->column_names[0]);
    for (int row = 0; row < matrix->height; row++)
        matrix->row_site[row] = add_site(matrix, row_name(matrix, row));
    for (int column = 0; column < matrix->width; column++)
        matrix->column_site[column] = add_site(matrix, matrix->column_names[column]);
}

static void match_by_position(struct matrix *matrix) {
    matrix->site_count = matrix->height > matrix->width ? matrix->height : matrix->width;
    for (int site = 0; site < matrix->site_count; site++) {
        bool by_row = matrix->has_row_names && site < matrix->height;
        matrix->names[site] = by_row                 ? row_name(matrix, site)
                              : matrix->column_names ? matrix->column_names[site]
                                                     : "";
        matrix->row_site[site] = matrix->column_site[site] = site;
    }
}

static bool refuse_count(const struct matrix *matrix, int members) {
    char list[512] = "";
    size_t length = 0;
    for (int site = 0; site < matrix->site_count && length < sizeof list; site++)
        if (*matrix->names[site])
            length += (size_t)snprintf(list + length, sizeof list - length, "%s%s",
                                       length ? ", " : " (", matrix->names[site]);
    return !cli_fail("%s has %d sites%s%s, but the config has %d members; give a row and a column "
                     "of round trips for each member, in the order of their ids",
                     matrix->path, matrix->site_count, list, length ? ")" : "", members);
}

/* Names that are exactly the members' ids say who is who, in whatever order they come. */
static void find_ids(const struct matrix *matrix, int *ids) {
    bool numbered = true;
    for (int id = 0; id < matrix->site_count; id++) {
        char name[16];
        snprintf(name, sizeof name, "%d", id);
        int site = find_site(matrix, name);
        numbered &= site != NOBODY;
        if (numbered)
            ids[site] = id;
    }
    for (int site = 0; !numbered && site < matrix->site_count; site++)
        ids[site] = site;
}

/* Whether only its position says that the cell is a site's round trip to itself. */
static bool is_presumed_own(const struct matrix *matrix, int row, int column) {
    return matrix->row_site[row] == matrix->column_site[column] &&
           (!matrix->column_names ||
            strcasecmp(row_name(matrix, row), matrix->column_names[column]) != 0);
}

/* Leaves NAN where the cell is blank. */
static bool read_figure(const struct matrix *matrix, int row, int column, double *ms) {
    const char *cell = matrix->rows[row].cells[column + matrix->has_row_names], *mistake = NULL;
    enum cell_kind kind = read_cell(matrix, cell, ms);
    if (kind == BLANK)
        *ms = NAN;
    else if (kind == AMBIGUOUS)
        mistake = "may have a decimal comma or a thousands separator; write it with a point, or "
                  "with neither";
    else if (kind == TEXT || !(*ms >= 0 && *ms <= MAX_MS))
        mistake = "is no round trip; give milliseconds from 0 to 10000, such as 12.5";
    else if (is_presumed_own(matrix, row, column) && *ms > MAX_OWN_MS)
        mistake = "is too long for a site's round trip to itself; are the columns in the order of "
                  "the rows?";
    return !mistake ||
           !cli_fail("%s:%d: '%s' %s", matrix->path, matrix->rows[row].line, cell, mistake);
}

static bool fill_sites(const struct matrix *matrix, struct sites *sites) {
    int ids[MAX_PLANNED] = {0}, given[MAX_PLANNED][MAX_PLANNED] = {{0}};
    find_ids(matrix, ids);
    for (int site = 0; site < matrix->site_count; site++)
        if (kind_of(matrix, matrix->names[site]) == TEXT)
            snprintf(sites->names[ids[site]], MAX_NAME, "%s", matrix->names[site]);
    for (int row = 0; row < matrix->height; row++) {
        for (int column = 0; column < matrix->width; column++) {
            int from = ids[matrix->row_site[row]], to = ids[matrix->column_site[column]];
            double ms;
            if (!read_figure(matrix, row, column, &ms))
                return false;
            if (isnan(ms) || from == to)
                continue;
            /* A 0 across from a figure is how a spreadsheet fills the other half. */
            int64_t us = llround(ms * 1e3), other = sites->round_trip_us[from][to];
            sites->round_trip_us[from][to] = sites->round_trip_us[to][from] =
                us && other ? (us + other) / 2 : us + other;
            given[from][to] = given[to][from] = true;
        }
    }
    for (int from = 0; from < sites->count; from++)
        for (int to = from + 1; to < sites->count; to++)
            if (!given[from][to])
                return !cli_fail("%s has no round trip between members %d and %d%s%s%s%s",
                                 matrix->path, from, to, *sites->names[from] ? ": " : "",
                                 sites->names[from], *sites->names[to] ? " and " : "",
                                 sites->names[to]);
    return true;
}

bool read_round_trips(struct sites *sites, const char *path) {
    struct table *table = table_read(path);
    if (!table)
        return false;
    struct matrix matrix = {path, table->separator, table->rows, table->height};
    find_layout(&matrix);
    bool named = matrix.has_row_names && matrix.column_names;
    if (named)
        drop_spare_columns(&matrix);
    if (named && !has_one_order(&matrix))
        match_by_name(&matrix);
    else
        match_by_position(&matrix);
    bool done = matrix.site_count == sites->count ? fill_sites(&matrix, sites)
                                                  : refuse_count(&matrix, sites->count);
    table_free(table);
    return done;
}
