file(GLOB sources CONFIGURE_DEPENDS base/*.c)
add_library(paxos_base STATIC ${sources})
target_link_libraries(paxos_base PUBLIC fpaxos_private)

file(GLOB sources CONFIGURE_DEPENDS format/*.c)
add_library(paxos_formats STATIC storage.c ${sources})
target_link_libraries(paxos_formats PUBLIC paxos_base paxos_quorum)

file(GLOB sources CONFIGURE_DEPENDS
  *.c proposer/*.c client/*.c acceptor/*.c learner/*.c journal/*.c peers/*.c log/*.c context/*.c)
list(REMOVE_ITEM sources ${CMAKE_CURRENT_SOURCE_DIR}/storage.c)
add_library(paxos_core STATIC ${sources})
target_link_libraries(paxos_core PUBLIC paxos_formats)
