# The programs see the library's public headers alone.
file(GLOB common_sources CONFIGURE_DEPENDS common/*.c)
add_library(sample_common STATIC ${common_sources})
target_include_directories(sample_common PUBLIC common)
# Callbacks have fixed signatures, and a program with one node needs few of their arguments.
target_compile_options(sample_common PUBLIC -Wno-unused-parameter -Wno-missing-field-initializers)
target_link_libraries(sample_common PUBLIC evpaxos m)

function(fpaxos_sample name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE sample_common)
endfunction()

foreach(name replica acceptor proposer learner counter zone_picker)
  fpaxos_sample(${name} ${name}.c)
endforeach()

fpaxos_sample(client client/main.c client/histogram.c)
if(BUILD_TESTING)
  fpaxos_test(test_histogram SOURCES ${PROJECT_SOURCE_DIR}/unit/sample/test_histogram.c
              client/histogram.c)
  set_target_properties(test_histogram PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/unit/sample)
endif()

file(GLOB paxosctl_sources CONFIGURE_DEPENDS paxosctl/*.c)
fpaxos_sample(paxosctl ${paxosctl_sources})

pkg_check_modules(HIREDIS IMPORTED_TARGET hiredis)
find_path(UTHASH_DIRECTORY uthash.h)
if(HIREDIS_FOUND AND UTHASH_DIRECTORY)
  add_library(kv_objects OBJECT kv/main.c kv/connection.c kv/commands.c kv/parser.c kv/table.c
                                kv/upgrade.c)
  target_include_directories(kv_objects SYSTEM PRIVATE ${UTHASH_DIRECTORY})
  target_link_libraries(kv_objects PUBLIC sample_common PkgConfig::HIREDIS)
  add_executable(kv)
  target_link_libraries(kv PRIVATE kv_objects)
  if(BUILD_TESTING)
    add_executable(kv_without_barrier ${PROJECT_SOURCE_DIR}/unit/cluster/kv_without_barrier.c)
    target_link_libraries(kv_without_barrier PRIVATE kv_objects)
    target_link_options(kv_without_barrier PRIVATE LINKER:--wrap=fpaxos_read_barrier)
    set_target_properties(kv_without_barrier PROPERTIES
      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/unit/cluster)
    fpaxos_test(test_table SOURCES ${PROJECT_SOURCE_DIR}/unit/sample/test_table.c kv/table.c
                LIBRARIES sample_common)
    target_include_directories(test_table SYSTEM PRIVATE ${UTHASH_DIRECTORY})
    target_link_options(test_table PRIVATE LINKER:--wrap=fpaxos_write_record)
    set_target_properties(test_table PROPERTIES
      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/unit/sample)
  endif()
else()
  message(STATUS "Not building kv, which needs hiredis and uthash")
endif()

pkg_check_modules(SQL_LIBRARIES IMPORTED_TARGET sqlite3>=3.37 jansson)
if(SQL_LIBRARIES_FOUND AND UTHASH_DIRECTORY)
  file(GLOB sql_sources CONFIGURE_DEPENDS sql/*.c)
  fpaxos_sample(sql ${sql_sources})
  target_include_directories(sql SYSTEM PRIVATE ${UTHASH_DIRECTORY})
  target_link_libraries(sql PRIVATE PkgConfig::SQL_LIBRARIES Threads::Threads)
else()
  message(STATUS "Not building sql, which needs SQLite, Jansson and uthash")
endif()
