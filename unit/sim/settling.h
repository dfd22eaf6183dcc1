/* The ending of a run with `leader-prefer`: under steady load, the leader comes to rest. */
#ifndef UNIT_SIM_SETTLING_H
#define UNIT_SIM_SETTLING_H

void settling_run(void);

#endif
