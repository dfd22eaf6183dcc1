# The programs see the library's public headers alone.
if(NOT TARGET evpaxos)
  return()
endif()

file(GLOB common_sources CONFIGURE_DEPENDS common/*.c)
add_library(sample_common STATIC ${common_sources})
target_include_directories(sample_common PUBLIC common)
target_compile_definitions(sample_common PRIVATE SAMPLE_VERSION="${PROJECT_VERSION}")
target_link_libraries(sample_common PUBLIC evpaxos m)

function(fpaxos_sample name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE sample_common)
endfunction()

file(GLOB paxosctl_sources CONFIGURE_DEPENDS paxosctl/*.c)
fpaxos_sample(paxosctl ${paxosctl_sources})

foreach(name replica acceptor proposer learner counter zone_picker)
  if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/${name}.c)
    fpaxos_sample(${name} ${name}.c)
  endif()
endforeach()
