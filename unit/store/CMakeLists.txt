add_library(store_rig STATIC rig.c scratch.c)
target_link_libraries(store_rig PUBLIC evpaxos_store PkgConfig::CMOCKA PkgConfig::FPAXOS_XXHASH)

fpaxos_test(test_store SOURCES test_store.c LIBRARIES store_rig LABELS threads)
fpaxos_test(test_store_failures SOURCES test_failures.c bad_disk.c LIBRARIES store_rig
            LABELS threads)
fpaxos_test(test_store_space SOURCES test_space.c bad_disk.c LIBRARIES store_rig LABELS threads)
fpaxos_test(test_store_wal SOURCES test_wal.c bad_disk.c LIBRARIES store_rig LABELS threads)
fpaxos_test(test_refound SOURCES test_refound.c LIBRARIES store_rig evpaxos_config)
fpaxos_test(test_store_released SOURCES test_released.c LIBRARIES store_rig paxos_core)
foreach(name damage directory foreign)
  fpaxos_test(test_store_${name} SOURCES test_${name}.c bad_disk.c LIBRARIES store_rig)
endforeach()
# Under ASan on a busy machine, or with slow syncs, these come close to the usual limit.
set_tests_properties(test_store test_store_failures test_store_damage PROPERTIES TIMEOUT 900)

if(FPAXOS_FUZZ)
  add_executable(fuzz_records fuzz_records.c)
  target_link_libraries(fuzz_records PRIVATE evpaxos_store paxos_core PkgConfig::FPAXOS_XXHASH)
  target_link_options(fuzz_records PRIVATE -fsanitize=fuzzer)
endif()
