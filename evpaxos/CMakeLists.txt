pkg_check_modules(LIBEVENT REQUIRED IMPORTED_TARGET GLOBAL libevent)

file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(evpaxos STATIC ${sources})
target_include_directories(evpaxos PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_compile_definitions(evpaxos PRIVATE FPAXOS_VERSION="${PROJECT_VERSION}")
target_link_libraries(evpaxos
  PUBLIC PkgConfig::LIBEVENT
  PRIVATE fpaxos_private paxos_core evpaxos_config evpaxos_net evpaxos_store Threads::Threads)
