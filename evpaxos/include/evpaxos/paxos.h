/* LibPaxos3 programs know <paxos.h> under this name too. */
#ifndef FPAXOS_EVPAXOS_PAXOS_H
#define FPAXOS_EVPAXOS_PAXOS_H

#include "../paxos.h"

#endif
