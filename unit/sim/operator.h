/* An ending in which an operator follows docs/operations.md, going by the cluster's own signals.
 * Nobody else mends anything, so a signal that is not true stops the cluster or loses its state. */
#ifndef UNIT_SIM_OPERATOR_H
#define UNIT_SIM_OPERATOR_H

void operator_run(void);

#endif
