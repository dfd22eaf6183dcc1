#ifndef EVPAXOS_OS_CLOCK_H
#define EVPAXOS_OS_CLOCK_H

#include <stdint.h>

/* Microseconds on the steady clock, and never 0. */
uint64_t clock_us(void);

#endif
