/* Marks what the library exports. Every other symbol is hidden. */
#ifndef FPAXOS_EXPORT_H
#define FPAXOS_EXPORT_H

#define FPAXOS_API __attribute__((visibility("default")))

#endif
