if(FPAXOS_FUZZ)
  add_executable(fuzz_wire fuzz_wire.c)
  target_link_libraries(fuzz_wire PRIVATE evpaxos_net)
  target_link_options(fuzz_wire PRIVATE -fsanitize=fuzzer)
endif()

add_library(net_harness STATIC harness.c)
target_link_libraries(net_harness PUBLIC evpaxos_net PkgConfig::CMOCKA)

foreach(name wire released links strangers limits tls waits lanes)
  fpaxos_test(test_net_${name} SOURCES test_${name}.c LIBRARIES net_harness)
endforeach()
target_link_options(test_net_links PRIVATE -Wl,--wrap=send,--wrap=sendmsg)
target_compile_definitions(test_net_tls PRIVATE
  MAKE_TEST_CA="${PROJECT_SOURCE_DIR}/scripts/make-test-ca")

fpaxos_test(test_net_names SOURCES test_names.c LIBRARIES net_harness Threads::Threads
  LABELS threads)
target_link_options(test_net_names PRIVATE -Wl,--wrap=getaddrinfo)

fpaxos_test(test_net_memory SOURCES test_memory.c LIBRARIES net_harness)
target_link_options(test_net_memory PRIVATE -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc)
