add_library(evpaxos_net STATIC
  accept.c cert_identity.c credentials.c deadlines.c dial.c handshake.c input.c lanes.c link.c
  listener.c log.c lookup.c outbox.c quantum.c receive.c renewal.c send.c socket.c tls.c traffic.c
  transport.c wire.c)
# Only msgpack-c's packer is used, and that is all in its headers.
target_include_directories(evpaxos_net SYSTEM PRIVATE ${FPAXOS_MSGPACK_INCLUDE_DIRS})
target_link_libraries(evpaxos_net
  PUBLIC evpaxos_os paxos_formats PkgConfig::FPAXOS_LIBEVENT PkgConfig::FPAXOS_OPENSSL
  PRIVATE Threads::Threads)
target_include_directories(evpaxos_net SYSTEM PUBLIC ${FPAXOS_UTHASH_DIRECTORY})
