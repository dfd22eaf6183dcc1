/* What a config says about an acceptor's store. */
#ifndef EVPAXOS_HOST_STORE_OPTIONS_H
#define EVPAXOS_HOST_STORE_OPTIONS_H

#include "evpaxos/config/config.h"
#include "evpaxos/store/store.h"

/* The options point into `config` and `directory`, and have no callbacks. */
bool store_options_from_config(struct store_options *options, const struct evpaxos_config *config,
                               int id, char directory[CONFIG_PATH_SIZE], struct error *error);

#endif
