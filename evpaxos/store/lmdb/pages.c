#include "evpaxos/store/lmdb/pages.h"

#include "evpaxos/store/bad_blocks.h"
#include "evpaxos/store/buffer.h"
#include "evpaxos/store/files.h"

#include <lmdb.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

_Static_assert(MDB_VERSION_MAJOR == 0 && MDB_VERSION_MINOR == 9, "these are LMDB 0.9's pages");

/* The file's layout, in the machine's own word size and byte order. */
enum { PAGE_BRANCH = 1, PAGE_LEAF = 2, PAGE_OVERFLOW = 4, PAGE_META = 8, NODE_OVERFLOWS = 1 };
enum { META_PAGES = 2, MIN_PAGE_BYTES = 4096, MAX_PAGE_BYTES = 32768 };

struct page_header {
    size_t number;
    uint16_t unused, flags;
    union {
        struct {
            uint16_t lower, upper; /* the gap between the nodes' offsets and the nodes */
        };
        uint32_t overflow_pages;
    };
};

struct node_header {
    uint32_t size; /* of the value; in a branch, this and the flags are the child's number */
    uint16_t flags, key_size;
};

struct tree {
    uint32_t page_bytes; /* in the free list's tree alone */
    uint16_t flags, depth;
    size_t branch_pages, leaf_pages, overflow_pages, records, root;
};

struct meta {
    struct page_header header;
    uint32_t magic, version;
    size_t address, map_bytes;
    struct tree free, main;
    size_t last_page, transaction;
};

enum { MAX_DEPTH = 10, SHORT_FREE_LIST_PAGES = 8 };

struct pages {
    const struct directory *directory;
    int file;
    struct meta meta;
    size_t page_bytes, file_pages;
    enum result result; /* of the call that ended a check, if one did */
    struct error error;
    struct buffer value; /* the last that was read from overflow pages */
    uint8_t levels[MAX_DEPTH][MAX_PAGE_BYTES];
};

struct walk {
    struct pages *pages;
    const struct tree *tree;
    struct page_range range; /* the free list is always walked whole */
    uint8_t *seen;           /* a bit for each page, in an audit */
    size_t free_count;
    bool reads_values;
    struct span key, value; /* the last that were passed, if it reads values */
};

struct node {
    struct node_header header;
    const uint8_t *key, *value;
};

static size_t tree_pages(const struct tree *tree) {
    return tree->branch_pages + tree->leaf_pages + tree->overflow_pages;
}

static bool read_at(struct pages *pages, void *bytes, size_t size, uint64_t offset) {
    pages->result = read_stored(pages->directory, pages->file, pages->directory->identity.file_name,
                                bytes, size, offset, &pages->error);
    return pages->result == RESULT_OK;
}

static bool is_free_list(const struct walk *walk) {
    return walk->tree == &walk->pages->meta.free;
}

static size_t word_at(const uint8_t *bytes) {
    size_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

static bool is_before(const struct walk *walk, const uint8_t *a, const uint8_t *b) {
    return is_free_list(walk) ? word_at(a) < word_at(b) : memcmp(a, b, KEY_BYTES) < 0;
}

static bool claim(struct walk *walk, size_t first, size_t count) {
    size_t last_page = walk->pages->meta.last_page;
    if (first < META_PAGES || first > last_page || count > last_page + 1 - first)
        return false;
    for (size_t page = first; walk->seen && page < first + count; page++) {
        if (walk->seen[page / 8] >> page % 8 & 1)
            return false;
        walk->seen[page / 8] |= (uint8_t)(1 << page % 8);
    }
    return true;
}

/* A count, and then that many page numbers, descending. */
static bool check_free_pages(struct walk *walk, const uint8_t *value, size_t size) {
    size_t words = size / sizeof(size_t), previous = SIZE_MAX;
    if (!words || word_at(value) >= words)
        return false;
    for (size_t i = 1; i <= word_at(value); i++) {
        size_t page = word_at(value + i * sizeof(size_t));
        if (page >= previous || !claim(walk, page, 1))
            return false;
        previous = page;
    }
    walk->free_count += word_at(value);
    return true;
}

static bool check_overflow(struct walk *walk, size_t first, size_t size, bool reads) {
    struct pages *pages = walk->pages;
    struct page_header header;
    size_t needed = (sizeof header + size + pages->page_bytes - 1) / pages->page_bytes;
    if (first >= pages->file_pages || needed > pages->file_pages - first ||
        !read_at(pages, &header, sizeof header, first * pages->page_bytes) ||
        header.number != first || header.flags != PAGE_OVERFLOW || header.overflow_pages < needed ||
        !claim(walk, first, header.overflow_pages))
        return false;
    if (reads && !buffer_resize(&pages->value, size)) {
        pages->result = out_of_memory(&pages->error);
        return false;
    }
    return !reads ||
           read_at(pages, pages->value.bytes, size, first * pages->page_bytes + sizeof header);
}

static bool check_value(struct walk *walk, const struct node *node) {
    size_t size = node->header.size;
    if (node->header.flags &&
        !check_overflow(walk, word_at(node->value), size, walk->reads_values || is_free_list(walk)))
        return false;
    walk->key = (struct span){node->key, KEY_BYTES};
    walk->value = (struct span){node->header.flags ? walk->pages->value.bytes : node->value, size};
    return !is_free_list(walk) || check_free_pages(walk, walk->value.bytes, size);
}

static size_t node_offset(const uint8_t *page, size_t index) {
    uint16_t offset;
    memcpy(&offset, page + sizeof(struct page_header) + 2 * index, sizeof offset);
    return offset;
}

static struct node node_at(const uint8_t *page, size_t index) {
    struct node node;
    const uint8_t *start = page + node_offset(page, index);
    memcpy(&node.header, start, sizeof node.header);
    node.key = start + sizeof node.header;
    node.value = node.key + node.header.key_size;
    return node;
}

/* Nodes must fill their space exactly, with ascending keys from `low` up to but without `high`. */
static bool check_nodes(const struct walk *walk, const uint8_t *page,
                        const struct page_header *header, const uint8_t *low, const uint8_t *high) {
    size_t page_bytes = walk->pages->page_bytes, used = 0;
    size_t key_size = is_free_list(walk) ? sizeof(size_t) : KEY_BYTES;
    bool leaf = header->flags == PAGE_LEAF;
    const uint8_t *previous = NULL;
    for (size_t i = 0; i < (header->lower - sizeof *header) / 2; i++) {
        size_t offset = node_offset(page, i);
        if (offset % 2 || offset < header->upper ||
            offset + sizeof(struct node_header) > page_bytes)
            return false;
        struct node node = node_at(page, i);
        size_t size = sizeof node.header + node.header.key_size;
        if (leaf)
            size += node.header.flags ? sizeof(size_t) : node.header.size;
        if (offset + size > page_bytes || (leaf && node.header.flags > NODE_OVERFLOWS))
            return false;
        used += size + size % 2;
        if (!leaf && i == 0) /* a branch's first key is not used */
            continue;
        if (node.header.key_size != key_size ||
            (previous && !is_before(walk, previous, node.key)) ||
            (!previous && low && is_before(walk, node.key, low)))
            return false;
        previous = node.key;
    }
    return used == page_bytes - header->upper &&
           (!previous || !high || is_before(walk, previous, high));
}

static bool check_leaf(struct walk *walk, const uint8_t *page, size_t count) {
    struct page_range *range = &walk->range;
    for (size_t i = 0; i < count && range->budget; i++) {
        struct node node = node_at(page, i);
        if (!is_free_list(walk) && is_before(walk, node.key, range->from.bytes))
            continue;
        if (!check_value(walk, &node))
            return false;
        size_t cost = (size_t)node.header.size + PAGES_RECORD_COST;
        bool at_end = range->end && !is_before(walk, node.key, range->end->bytes);
        range->budget = at_end || cost >= range->budget ? 0 : range->budget - cost;
    }
    return true;
}

static bool check_page(struct walk *walk, size_t number, size_t level, const uint8_t *low,
                       const uint8_t *high) {
    struct pages *pages = walk->pages;
    uint8_t *page = pages->levels[level];
    struct page_header header;
    if (!claim(walk, number, 1) ||
        !read_at(pages, page, pages->page_bytes, number * pages->page_bytes))
        return false;
    memcpy(&header, page, sizeof header);
    bool leaf = level + 1 == walk->tree->depth;
    if (header.number != number || header.flags != (leaf ? PAGE_LEAF : PAGE_BRANCH) ||
        header.lower <= sizeof header || header.lower % 2 || header.lower > header.upper ||
        header.upper > pages->page_bytes || !check_nodes(walk, page, &header, low, high))
        return false;
    size_t count = (header.lower - sizeof header) / 2, first = 0;
    if (leaf)
        return check_leaf(walk, page, count);

    while (!is_free_list(walk) && first + 1 < count &&
           !is_before(walk, walk->range.from.bytes, node_at(page, first + 1).key))
        first++;
    bool neighbour = walk->range.neighbours;
    for (size_t i = first - (neighbour && first); i < count; i++) {
        struct node node = node_at(page, i);
        uint64_t child = node.header.size | (uint64_t)node.header.flags << 32;
        if (!check_page(walk, (size_t)child, level + 1, i ? node.key : low,
                        i + 1 < count ? node_at(page, i + 1).key : high))
            return false;
        if (walk->range.budget)
            continue;
        if (!neighbour)
            break;
        neighbour = false;
    }
    return true;
}

static bool check_tree(struct walk *walk) {
    const struct tree *tree = walk->tree;
    if (!tree->depth)
        return tree->root == SIZE_MAX;
    return tree->depth <= MAX_DEPTH && check_page(walk, tree->root, 0, NULL, NULL);
}

static bool is_meta(const struct meta *meta, size_t number) {
    size_t bytes = meta->free.page_bytes;
    return meta->header.number == number && meta->header.flags == PAGE_META &&
           meta->magic == PAGES_MAGIC && meta->version == PAGES_VERSION &&
           bytes >= MIN_PAGE_BYTES && bytes <= MAX_PAGE_BYTES && !(bytes & (bytes - 1)) &&
           meta->free.flags == MDB_INTEGERKEY && !meta->main.flags &&
           (meta->transaction % 2 == number || !meta->transaction);
}

static bool read_meta(struct pages *pages) {
    struct meta metas[META_PAGES];
    struct stat status;
    if (fstat(pages->file, &status) != 0) {
        file_error(&pages->error, "measure", pages->directory->identity.file_name);
        pages->result = RESULT_FAILED;
        return false;
    }
    if (!read_at(pages, &metas[0], sizeof *metas, 0) || !is_meta(&metas[0], 0) ||
        !read_at(pages, &metas[1], sizeof *metas, metas[0].free.page_bytes) ||
        !is_meta(&metas[1], 1) || metas[0].free.page_bytes != metas[1].free.page_bytes)
        return false;
    bool newer = metas[1].transaction > metas[0].transaction;
    pages->meta = metas[newer];
    pages->page_bytes = pages->meta.free.page_bytes;
    pages->file_pages = (size_t)status.st_size / pages->page_bytes;
    /* Free pages at the end may never have been written, but no more than one write holds. */
    return pages->meta.transaction - metas[!newer].transaction <= 1 &&
           pages->file_pages >= META_PAGES && pages->meta.last_page < pages->file_pages + (1 << 20);
}

static enum result verdict(const struct pages *pages, bool sound, const char *part,
                           struct error *error) {
    if (sound)
        return RESULT_OK;
    if (pages->result != RESULT_OK) {
        error_set(error, "%s", pages->error.text);
        return pages->result;
    }
    error_set(error, "LMDB's %s is malformed", part);
    return RESULT_DAMAGED;
}

static struct walk whole(struct pages *pages, const struct tree *tree) {
    return (struct walk){.pages = pages, .tree = tree, .range = {.budget = SIZE_MAX}};
}

enum result pages_begin(struct pages *pages, int file, bool writes, struct error *error) {
    pages->file = file;
    pages->result = RESULT_OK;
    if (!read_meta(pages))
        return verdict(pages, false, "meta page", error);
    struct walk walk = whole(pages, &pages->meta.free);
    bool skipped = !writes || tree_pages(walk.tree) > SHORT_FREE_LIST_PAGES;
    return verdict(pages, skipped || check_tree(&walk), "free list", error);
}

enum result pages_check(struct pages *pages, struct page_range range, struct error *error) {
    struct walk walk = {.pages = pages, .tree = &pages->meta.main, .range = range};
    return verdict(pages, check_tree(&walk), "tree", error);
}

enum result pages_seek(struct pages *pages, struct key from, struct span *key, struct span *value,
                       struct error *error) {
    struct walk walk = {.pages = pages,
                        .tree = &pages->meta.main,
                        .range = {.from = from, .budget = 1},
                        .reads_values = true};
    enum result result = verdict(pages, check_tree(&walk), "tree", error);
    *key = walk.key;
    *value = walk.value;
    return result == RESULT_OK && !key->bytes ? RESULT_ABSENT : result;
}

static bool audit(struct pages *pages, uint8_t *seen, size_t map_bytes, size_t page_limit) {
    const struct meta *meta = &pages->meta;
    struct walk walk = whole(pages, &meta->free);
    walk.seen = seen;
    if (!check_tree(&walk) ||
        META_PAGES + tree_pages(&meta->free) + tree_pages(&meta->main) + walk.free_count !=
            meta->last_page + 1)
        return false;
    walk.tree = &meta->main;
    walk.reads_values = page_limit == SIZE_MAX;
    if (tree_pages(walk.tree) <= page_limit)
        return check_tree(&walk);

    /* The two paths share pages, so each gets a map of its own. */
    memcpy(seen + map_bytes, seen, map_bytes);
    walk.range = (struct page_range){.from = record_key(RECORD_HEAD, 0), .budget = 1};
    if (!check_tree(&walk))
        return false;
    walk.seen += map_bytes;
    walk.range = (struct page_range){.from = record_key(RECORD_ENTRY, UINT64_MAX), .budget = 1};
    return check_tree(&walk);
}

enum result pages_audit(struct pages *pages, size_t page_limit, struct error *error) {
    size_t map_bytes = pages->meta.last_page / 8 + 1;
    uint8_t *seen = calloc(2, map_bytes);
    if (!seen)
        pages->result = out_of_memory(&pages->error);
    bool sound = seen && audit(pages, seen, map_bytes, page_limit);
    free(seen);
    return verdict(pages, sound, "use of its pages", error);
}

uint64_t pages_live_bytes(const struct pages *pages) {
    return (uint64_t)tree_pages(&pages->meta.main) * pages->page_bytes;
}

uint64_t pages_file_bytes(const struct pages *pages) {
    return (uint64_t)pages->file_pages * pages->page_bytes;
}

struct pages *pages_new(const struct directory *directory) {
    struct pages *pages = malloc(sizeof *pages);
    if (pages) {
        pages->directory = directory;
        pages->value = (struct buffer){0};
    }
    return pages;
}

void pages_free(struct pages *pages) {
    if (pages)
        free(pages->value.bytes);
    free(pages);
}
