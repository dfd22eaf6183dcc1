add_library(api_fixture STATIC fixture.c app.c)
target_link_libraries(api_fixture PUBLIC evpaxos_api PkgConfig::CMOCKA Threads::Threads)
target_link_options(api_fixture INTERFACE LINKER:--wrap=clock_gettime)

foreach(name open submit delivery snapshots commands metrics libpaxos3 allocations processes
    durable_state fencing)
  fpaxos_test(test_api_${name} SOURCES test_${name}.c LIBRARIES api_fixture)
endforeach()
foreach(name threads thread_exit own_loop slow_callbacks)
  fpaxos_test(test_api_${name} SOURCES test_${name}.c LIBRARIES api_fixture LABELS threads)
endforeach()
target_link_libraries(test_api_thread_exit PRIVATE event_pthreads)
target_link_options(test_api_allocations PRIVATE
  LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=strdup,--wrap=free)

# A program that knows only LibPaxos3's interface, as C and as C++.
enable_language(CXX)
configure_file(classic_program.c classic_program.cpp COPYONLY)
add_executable(classic_program_c classic_program.c)
add_executable(classic_program_cxx ${CMAKE_CURRENT_BINARY_DIR}/classic_program.cpp)

add_executable(throwing_program throwing_program.cpp)

# The manual's programs, each cut from its page: the first block of C that begins with an #include.
function(manual_program name page)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page})
  file(READ ${page} text)
  string(REGEX MATCH "```c\n(#include[^`]*)```" block "${text}")
  file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/${name}.c.new "${CMAKE_MATCH_1}")
  configure_file(${CMAKE_CURRENT_BINARY_DIR}/${name}.c.new ${name}.c COPYONLY)
  add_executable(${name} ${CMAKE_CURRENT_BINARY_DIR}/${name}.c)
  target_compile_options(${name} PRIVATE -Wno-unused-parameter)
endfunction()
set(tutorial ${PROJECT_SOURCE_DIR}/docs/tutorial.md)
manual_program(tutorial_service ${tutorial})
manual_program(libuv_example ${PROJECT_SOURCE_DIR}/docs/api.md)
pkg_check_modules(LIBUV REQUIRED IMPORTED_TARGET libuv)
target_link_libraries(libuv_example PRIVATE PkgConfig::LIBUV)
target_compile_definitions(libuv_example PRIVATE _GNU_SOURCE)

set(programs classic_program_c classic_program_cxx throwing_program tutorial_service libuv_example)
foreach(program ${programs})
  target_link_libraries(${program} PRIVATE evpaxos)
endforeach()
fpaxos_test(test_api_programs SOURCES test_programs.c LIBRARIES api_fixture)
add_dependencies(test_api_programs ${programs})
target_compile_definitions(test_api_programs PRIVATE
  TUTORIAL="${tutorial}"
  SERVICE="$<TARGET_FILE:tutorial_service>"
  SERVICE_SOURCE="${CMAKE_CURRENT_BINARY_DIR}/tutorial_service.c"
  LIBUV_EXAMPLE="$<TARGET_FILE:libuv_example>"
  THROWING="$<TARGET_FILE:throwing_program>"
  CLASSIC_C="$<TARGET_FILE:classic_program_c>"
  CLASSIC_CXX="$<TARGET_FILE:classic_program_cxx>")
