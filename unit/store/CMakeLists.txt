add_library(store_rig STATIC rig.c scratch.c)
target_link_libraries(store_rig PUBLIC evpaxos_store PkgConfig::CMOCKA PkgConfig::FPAXOS_XXHASH)

foreach(name store)
  fpaxos_test(test_${name} SOURCES test_${name}.c LIBRARIES store_rig LABELS threads)
endforeach()

if(FPAXOS_FUZZ)
  add_executable(fuzz_records fuzz_records.c)
  target_link_libraries(fuzz_records PRIVATE evpaxos_store paxos_core PkgConfig::FPAXOS_XXHASH)
  target_link_options(fuzz_records PRIVATE -fsanitize=fuzzer)
endif()
