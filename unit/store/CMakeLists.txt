add_library(store_rig STATIC rig.c scratch.c)
target_link_libraries(store_rig PUBLIC evpaxos_store PkgConfig::CMOCKA PkgConfig::FPAXOS_XXHASH)

foreach(name store)
  fpaxos_test(test_${name} SOURCES test_${name}.c LIBRARIES store_rig LABELS threads)
endforeach()
