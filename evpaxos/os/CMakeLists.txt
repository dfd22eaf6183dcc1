file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(evpaxos_os STATIC ${sources})
target_link_libraries(evpaxos_os PUBLIC paxos_base Threads::Threads)
