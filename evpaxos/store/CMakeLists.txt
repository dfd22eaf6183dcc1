file(GLOB sources CONFIGURE_DEPENDS *.c backup/*.c wal/*.c)
add_library(evpaxos_store STATIC ${sources})
target_link_libraries(evpaxos_store
  PUBLIC evpaxos_os paxos_core Threads::Threads
  PRIVATE PkgConfig::FPAXOS_XXHASH)

if(TARGET PkgConfig::FPAXOS_LMDB)
  file(GLOB sources CONFIGURE_DEPENDS lmdb/*.c)
  target_sources(evpaxos_store PRIVATE ${sources})
  target_link_libraries(evpaxos_store PRIVATE PkgConfig::FPAXOS_LMDB)
  target_compile_definitions(evpaxos_store PUBLIC FPAXOS_WITH_LMDB)
endif()

if(FPAXOS_WITH_BDB)
  file(GLOB sources CONFIGURE_DEPENDS bdb/*.c)
  target_sources(evpaxos_store PRIVATE ${sources})
  target_include_directories(evpaxos_store SYSTEM PRIVATE ${FPAXOS_BDB_DIRECTORY})
  target_link_libraries(evpaxos_store PRIVATE ${FPAXOS_BDB_LIBRARY})
  target_compile_definitions(evpaxos_store PUBLIC FPAXOS_WITH_BDB)
endif()
