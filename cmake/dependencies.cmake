# Finds what the library needs. pkg-config's results are cached for the whole build, so they carry
# our prefix: an enclosing project may look for the same packages in its own way.
find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)

function(fpaxos_missing what package)
  message(FATAL_ERROR "fpaxos needs ${what}. On Debian or Ubuntu, install ${package}, or run "
                      "${PROJECT_SOURCE_DIR}/scripts/deps.")
endfunction()

# Makes PkgConfig::FPAXOS_<NAME> from the first of the modules that is there.
function(fpaxos_require name package)
  pkg_search_module(FPAXOS_${name} QUIET IMPORTED_TARGET GLOBAL ${ARGN})
  if(NOT FPAXOS_${name}_FOUND)
    list(JOIN ARGN " or " modules)
    fpaxos_missing("${modules}" ${package})
  endif()
endfunction()

fpaxos_require(LIBEVENT libevent-dev libevent>=2.1)
fpaxos_require(MSGPACK libmsgpack-dev msgpack-c msgpack)
fpaxos_require(OPENSSL libssl-dev openssl>=3)
fpaxos_require(XXHASH libxxhash-dev libxxhash)

find_path(FPAXOS_UTHASH_DIRECTORY uthash.h)
if(NOT FPAXOS_UTHASH_DIRECTORY)
  fpaxos_missing(uthash uthash-dev)
endif()

# What a program adds to libevent when it links the static library: in this build, and by name.
set(FPAXOS_PRIVATE_TARGETS PkgConfig::FPAXOS_OPENSSL PkgConfig::FPAXOS_XXHASH Threads::Threads m)
set(FPAXOS_PRIVATE_NAMES ssl crypto xxhash pthread m)

if(FPAXOS_WITH_LMDB)
  fpaxos_require(LMDB liblmdb-dev lmdb)
  list(PREPEND FPAXOS_PRIVATE_TARGETS PkgConfig::FPAXOS_LMDB)
  list(PREPEND FPAXOS_PRIVATE_NAMES lmdb)
endif()

if(FPAXOS_WITH_BDB)
  find_path(FPAXOS_BDB_DIRECTORY db.h)
  find_library(FPAXOS_BDB_LIBRARY NAMES db-5.3 db)
  if(NOT FPAXOS_BDB_DIRECTORY OR NOT FPAXOS_BDB_LIBRARY)
    fpaxos_missing("Berkeley DB, unless FPAXOS_WITH_BDB is OFF" libdb-dev)
  endif()
  string(REGEX MATCH "db(-5\\.3)?\\.[^/]*$" bdb_file "${FPAXOS_BDB_LIBRARY}")
  list(PREPEND FPAXOS_PRIVATE_TARGETS ${FPAXOS_BDB_LIBRARY})
  list(PREPEND FPAXOS_PRIVATE_NAMES db${CMAKE_MATCH_1})
endif()
