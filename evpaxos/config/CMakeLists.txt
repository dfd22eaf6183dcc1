add_library(evpaxos_config STATIC
  config.c defaults.c log.c lookup.c members.c paths.c quorums.c settings.c text.c tls_names.c
  values.c warnings.c)
target_link_libraries(evpaxos_config PUBLIC evpaxos_os paxos_formats)
