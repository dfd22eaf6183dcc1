pkg_check_modules(LIBEVENT_CORE REQUIRED IMPORTED_TARGET libevent_core>=2.1)
pkg_search_module(MSGPACK REQUIRED msgpack-c msgpack)
find_package(OpenSSL 3 REQUIRED)

add_library(evpaxos_net STATIC
  dial.c handshake.c holder.c link.c listen.c log.c lookup.c outbox.c receive.c send.c tls.c
  transport.c wire.c)
# Only msgpack-c's packer is used, and that is all in its headers.
target_include_directories(evpaxos_net SYSTEM PRIVATE ${MSGPACK_INCLUDE_DIRS})
target_link_libraries(evpaxos_net
  PUBLIC paxos_formats PkgConfig::LIBEVENT_CORE
  PRIVATE OpenSSL::SSL Threads::Threads)
