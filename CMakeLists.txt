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

set(parts paxos paxos/quorum evpaxos/config evpaxos/net evpaxos/store evpaxos)
if(FPAXOS_PROGRAMS)
  list(APPEND parts sample scripts)
endif()
if(BUILD_TESTING)
  list(APPEND parts unit/core unit/quorum unit/config unit/net unit/store unit/api unit/sim
       unit/cluster)
endif()
foreach(part ${parts})
  if(EXISTS ${PROJECT_SOURCE_DIR}/${part}/CMakeLists.txt)
    add_subdirectory(${part})
  endif()
endforeach()

if(FPAXOS_INSTALL)
  include(cmake/install.cmake)
endif()
