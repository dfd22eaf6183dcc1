pkg_check_modules(LMDB REQUIRED IMPORTED_TARGET GLOBAL lmdb)
pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET GLOBAL libxxhash)

add_library(evpaxos_store STATIC
  digest.c directory.c disk_table.c file_snapshots.c files.c identity.c journal.c keeper.c
  memory_snapshots.c memory_table.c progress.c quarantine.c record.c reporter.c search.c
  snapshots.c store.c thread.c vault.c lmdb/engine.c lmdb/pages.c)
target_link_libraries(evpaxos_store
  PUBLIC paxos_formats Threads::Threads
  PRIVATE PkgConfig::LMDB PkgConfig::XXHASH)

if(FPAXOS_WITH_BDB)
  find_path(BDB_INCLUDE_DIR db.h)
  find_library(BDB_LIBRARY NAMES db-5.3 db)
  if(NOT BDB_INCLUDE_DIR OR NOT BDB_LIBRARY)
    message(FATAL_ERROR "Berkeley DB was not found: install libdb-dev, or set FPAXOS_WITH_BDB=OFF")
  endif()
  target_sources(evpaxos_store PRIVATE bdb/engine.c bdb/environment.c bdb/logs.c bdb/segments.c)
  target_include_directories(evpaxos_store PRIVATE ${BDB_INCLUDE_DIR})
  target_link_libraries(evpaxos_store PRIVATE ${BDB_LIBRARY})
  target_compile_definitions(evpaxos_store PUBLIC FPAXOS_WITH_BDB)
endif()
