add_library(api_fixture STATIC fixture.c app.c)
target_link_libraries(api_fixture PUBLIC evpaxos_api PkgConfig::CMOCKA Threads::Threads)
target_link_options(api_fixture INTERFACE LINKER:--wrap=clock_gettime)

foreach(name open submit delivery snapshots commands metrics libpaxos3 allocations)
  fpaxos_test(test_api_${name} SOURCES test_${name}.c LIBRARIES api_fixture)
endforeach()
fpaxos_test(test_api_threads SOURCES test_threads.c LIBRARIES api_fixture LABELS threads)
target_link_options(test_api_allocations PRIVATE
  LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=strdup,--wrap=free)

# A program that knows only LibPaxos3's interface, as C and as C++.
enable_language(CXX)
configure_file(classic_program.c classic_program.cpp COPYONLY)
add_executable(classic_program_c classic_program.c)
add_executable(classic_program_cxx ${CMAKE_CURRENT_BINARY_DIR}/classic_program.cpp)

# The tutorial's program, cut from the page.
set(tutorial ${PROJECT_SOURCE_DIR}/docs/tutorial.md)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${tutorial})
file(READ ${tutorial} page)
string(REGEX MATCH "```c\n([^`]*)```" block "${page}")
file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/service.c.new "${CMAKE_MATCH_1}")
configure_file(${CMAKE_CURRENT_BINARY_DIR}/service.c.new service.c COPYONLY)
add_executable(tutorial_service ${CMAKE_CURRENT_BINARY_DIR}/service.c)
target_compile_options(tutorial_service PRIVATE -Wno-unused-parameter)

foreach(program classic_program_c classic_program_cxx tutorial_service)
  target_link_libraries(${program} PRIVATE evpaxos)
endforeach()
fpaxos_test(test_api_programs SOURCES test_programs.c LIBRARIES api_fixture)
add_dependencies(test_api_programs classic_program_c classic_program_cxx tutorial_service)
target_compile_definitions(test_api_programs PRIVATE
  TUTORIAL="${tutorial}"
  SERVICE="$<TARGET_FILE:tutorial_service>"
  SERVICE_SOURCE="${CMAKE_CURRENT_BINARY_DIR}/service.c"
  CLASSIC_C="$<TARGET_FILE:classic_program_c>"
  CLASSIC_CXX="$<TARGET_FILE:classic_program_cxx>")
