/* Keeps SQLite and the disk off the loop. Each lane is a thread that does its jobs in order. */
#ifndef SQL_BACKGROUND_H
#define SQL_BACKGROUND_H

#include <fpaxos.h>

enum lane { WRITER, READER, COPIER, LANES };

/* Runs `work` in that lane, and then `done` on the loop. */
void background(enum lane lane, void (*work)(void *arg), fpaxos_done_fn *done, void *arg);
void background_start(void);
/* Finishes the jobs that have begun, and drops the rest. Call it before the node is closed. */
void background_stop(void);

#endif
