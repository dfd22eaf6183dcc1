#ifndef SAMPLE_BIND_NAME_H
#define SAMPLE_BIND_NAME_H

/* A machine may start before its name is in DNS. This waits until `host` is an address of this
 * machine, and says so once; any other trouble is left for the caller to meet. It blocks, so call
 * it before the node is opened. */
void await_bind_name(const char *host);

#endif
