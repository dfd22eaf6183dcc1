/* Standard output, written once per pass of the loop. While its reader is slow the program waits,
 * and so takes in nothing more. If it cannot be written, the program stops. */
#ifndef SAMPLE_OUTPUT_H
#define SAMPLE_OUTPUT_H

#include <stddef.h>
#include <stdint.h>

/* INDEX<TAB>VALUE, escaped. Fits fpaxos_deliver_fn. */
void output_value(uint64_t index, const void *value, size_t size, void *unused);
void output_index(uint64_t index);
/* Writes the rest after the loop has ended. Returns `status`, or EXIT_FAILURE if writing failed.
 * It is no failure that the reader left, as `head` does, or that a signal cut a wait short. */
int output_finish(int status);

#endif
