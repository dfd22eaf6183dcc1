# libevpaxos as users link it: `evpaxos` (shared) and `evpaxos_static`. Both are made of the objects
# of evpaxos_api and the parts below it, and offer only what is marked FPAXOS_API.

function(fpaxos_collect_parts target)
  if(NOT TARGET ${target} OR target IN_LIST library_parts)
    return()
  endif()
  get_target_property(type ${target} TYPE)
  get_target_property(imported ${target} IMPORTED)
  if(type STREQUAL STATIC_LIBRARY AND NOT imported)
    list(APPEND library_parts ${target})
    get_target_property(dependencies ${target} LINK_LIBRARIES)
    foreach(dependency ${dependencies})
      fpaxos_collect_parts(${dependency})
    endforeach()
    set(library_parts ${library_parts} PARENT_SCOPE)
  endif()
endfunction()

set(library_parts "")
fpaxos_collect_parts(evpaxos_api)
list(TRANSFORM library_parts REPLACE "^.+$" "$<TARGET_OBJECTS:\\0>" OUTPUT_VARIABLE objects)

add_library(evpaxos SHARED ${objects})
add_dependencies(evpaxos ${library_parts})
set_target_properties(evpaxos PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
target_link_libraries(evpaxos PRIVATE ${FPAXOS_PRIVATE_TARGETS})
target_link_options(evpaxos PRIVATE LINKER:--as-needed LINKER:-z,relro,-z,now)
# A sanitizer's runtime is in the program.
if(NOT FPAXOS_SANITIZE AND NOT FPAXOS_FUZZ AND NOT CMAKE_C_FLAGS MATCHES -fsanitize)
  target_link_options(evpaxos PRIVATE LINKER:--no-undefined)
endif()

# Hidden names still collide in an archive. So the objects are linked into one, which is the last
# time that they need each other's names, and then those are made local.
set(merge_flags -r -nostdlib -Wl,--force-group-allocation)
if(CMAKE_C_COMPILER_ID STREQUAL GNU)
  list(APPEND merge_flags -flinker-output=nolto-rel)
elseif(CMAKE_INTERPROCEDURAL_OPTIMIZATION OR CMAKE_C_FLAGS MATCHES -flto)
  list(APPEND merge_flags -flto)
endif()
add_custom_command(OUTPUT evpaxos.o
  COMMAND ${CMAKE_C_COMPILER} ${merge_flags} -o merged.o ${objects}
  COMMAND ${CMAKE_OBJCOPY} --localize-hidden merged.o evpaxos.o
  BYPRODUCTS merged.o
  DEPENDS ${library_parts}
  COMMAND_EXPAND_LISTS VERBATIM)
add_library(evpaxos_static STATIC ${CMAKE_CURRENT_BINARY_DIR}/evpaxos.o)
set_target_properties(evpaxos_static PROPERTIES OUTPUT_NAME evpaxos)
target_link_libraries(evpaxos_static INTERFACE
  "$<BUILD_INTERFACE:${FPAXOS_PRIVATE_TARGETS}>" "$<INSTALL_INTERFACE:${FPAXOS_PRIVATE_NAMES}>")

foreach(library evpaxos evpaxos_static)
  set_target_properties(${library} PROPERTIES LINKER_LANGUAGE C)
  target_include_directories(${library} INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/evpaxos/include>)
  target_link_libraries(${library} PUBLIC PkgConfig::FPAXOS_LIBEVENT)
  add_library(fpaxos::${library} ALIAS ${library})
endforeach()
