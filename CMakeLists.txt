cmake_minimum_required(VERSION 3.18...3.25)
project(fpaxos VERSION 1.0.0 LANGUAGES C
  DESCRIPTION "A replicated log for C services, on Flexible Paxos")

include(cmake/options.cmake)
include(cmake/dependencies.cmake)

# What the library's own code and its tests include; samples see the public headers alone.
add_library(fpaxos_private INTERFACE)
target_include_directories(fpaxos_private INTERFACE
  ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/evpaxos/include)

if(BUILD_TESTING)
  enable_testing()
  pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
  # fpaxos_test(NAME SOURCES ... LIBRARIES ... [LABELS ...]) adds a CMocka program to ctest.
  # Tests with the label `threads` also run under ThreadSanitizer.
  add_custom_target(threaded_tests)
  function(fpaxos_test name)
    cmake_parse_arguments(TEST "" "" "SOURCES;LIBRARIES;LABELS" ${ARGN})
    add_executable(${name} ${TEST_SOURCES})
    target_link_libraries(${name} PRIVATE fpaxos_private PkgConfig::CMOCKA ${TEST_LIBRARIES})
    add_test(NAME ${name} COMMAND ${name})
    set_tests_properties(${name} PROPERTIES TIMEOUT 300 LABELS "${TEST_LABELS}")
    if("threads" IN_LIST TEST_LABELS)
      add_dependencies(threaded_tests ${name})
    endif()
  endfunction()
endif()

add_subdirectory(paxos)
add_subdirectory(paxos/quorum)
add_subdirectory(evpaxos/config)
add_subdirectory(evpaxos/net)
add_subdirectory(evpaxos/store)
add_subdirectory(evpaxos)
if(FPAXOS_PROGRAMS)
  add_subdirectory(sample)
  add_subdirectory(scripts)
endif()
if(BUILD_TESTING)
  add_subdirectory(unit/core)
  add_subdirectory(unit/quorum)
  add_subdirectory(unit/config)
  add_subdirectory(unit/net)
  add_subdirectory(unit/store)
  add_subdirectory(unit/api)
  add_subdirectory(unit/sim)
  add_subdirectory(unit/cluster)
endif()

if(FPAXOS_INSTALL)
  include(cmake/install.cmake)
endif()
