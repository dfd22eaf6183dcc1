/* Fills Berkeley DB's log files with zeroes ahead of it. A commit then overwrites blocks that are
 * already there, and its sync need not wait for the file system's own journal. All of this is for
 * speed alone, so failures are ignored. */
#ifndef EVPAXOS_STORE_BDB_LOGS_H
#define EVPAXOS_STORE_BDB_LOGS_H

#include <stdbool.h>
#include <stdint.h>

enum { LOG_FILE_BYTES = 4 << 20 };

/* While nothing is being logged: fills the current file from `offset` on. */
void bdb_log_fill_rest(int directory, uint32_t number, uint32_t offset);
/* At any time: puts a filled file in place, unless Berkeley DB gets there first. True once
 * its name is durable. */
bool bdb_log_prepare(int directory, uint32_t number);
/* Before recovery: removes the prepared file if it was never used. */
void bdb_log_remove_unused(int directory);

#endif
