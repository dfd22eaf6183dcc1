add_library(quorum_test_support STATIC support.c)
target_link_libraries(quorum_test_support PUBLIC paxos_quorum PkgConfig::CMOCKA m)

foreach(name systems properties pickers analysis)
  fpaxos_test(test_quorum_${name} SOURCES test_${name}.c LIBRARIES quorum_test_support)
endforeach()

# Compiled in, since the library does not export picker_find.
fpaxos_test(test_quorum_api SOURCES test_api.c ${PROJECT_SOURCE_DIR}/evpaxos/api/quorum_picker.c
            LIBRARIES quorum_test_support Threads::Threads)

fpaxos_test(test_quorum_memory SOURCES test_memory.c LIBRARIES quorum_test_support)
target_link_options(test_quorum_memory PRIVATE
  LINKER:--wrap=malloc LINKER:--wrap=calloc LINKER:--wrap=realloc)

if(FPAXOS_FUZZ)
  add_executable(fuzz_quorum fuzz_quorum.c)
  target_link_libraries(fuzz_quorum PRIVATE paxos_quorum)
  target_link_options(fuzz_quorum PRIVATE -fsanitize=fuzzer)
endif()
