# The whole library with its internal names in view, as tests need it.
file(GLOB sources CONFIGURE_DEPENDS api/*.c host/*.c)
add_library(evpaxos_api STATIC ${sources})
target_compile_definitions(evpaxos_api PRIVATE FPAXOS_VERSION="${PROJECT_VERSION}")
target_link_libraries(evpaxos_api PUBLIC
  fpaxos_private paxos_core evpaxos_config evpaxos_net evpaxos_store PkgConfig::FPAXOS_LIBEVENT
  Threads::Threads)

include(../cmake/libraries.cmake)
