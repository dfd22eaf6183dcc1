# The whole library with its internal names in view, as tests need it.
file(GLOB sources CONFIGURE_DEPENDS api/*.c host/*.c)
add_library(evpaxos_api STATIC ${sources})
target_compile_definitions(evpaxos_api PRIVATE FPAXOS_VERSION="${PROJECT_VERSION}")
# So that a C++ exception, like pthread_exit, runs the cleanup handler around a callback.
set_source_files_properties(host/loop.c PROPERTIES COMPILE_OPTIONS -fexceptions)
target_link_libraries(evpaxos_api PUBLIC
  fpaxos_private paxos_core evpaxos_config evpaxos_net evpaxos_store PkgConfig::FPAXOS_LIBEVENT
  Threads::Threads)

include(../cmake/libraries.cmake)
