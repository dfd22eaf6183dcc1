# What `cmake --install` puts where. The result works under any prefix, and can be moved.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(generated ${PROJECT_BINARY_DIR}/packaging)
set(cmake_directory ${CMAKE_INSTALL_LIBDIR}/cmake/fpaxos)

find_program(FPAXOS_LOWDOWN lowdown)
if(NOT FPAXOS_LOWDOWN)
  message(STATUS "Not building the man pages, which need lowdown")
endif()

# `source` is a page of the manual, or a program; the program's target follows it.
function(fpaxos_man_page name section source)
  if(NOT FPAXOS_LOWDOWN OR FPAXOS_SANITIZE)
    return()
  endif()
  set(page ${generated}/${name}.${section}.gz)
  set(script ${PROJECT_SOURCE_DIR}/packaging/man-page)
  add_custom_command(OUTPUT ${page}
    COMMAND ${script} ${name} ${section} ${PROJECT_VERSION} ${source} ${page}
    DEPENDS ${script} ${source} ${ARGN} VERBATIM)
  add_custom_target(man_${name} ALL DEPENDS ${page})
  install(FILES ${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endfunction()

install(TARGETS evpaxos evpaxos_static EXPORT fpaxos
  INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY evpaxos/include/ TYPE INCLUDE FILES_MATCHING PATTERN *.h)
install(EXPORT fpaxos NAMESPACE fpaxos:: FILE fpaxos-targets.cmake DESTINATION ${cmake_directory})
write_basic_package_version_file(${generated}/fpaxos-config-version.cmake
  COMPATIBILITY SameMajorVersion)
install(FILES packaging/fpaxos-config.cmake ${generated}/fpaxos-config-version.cmake
  DESTINATION ${cmake_directory})

file(RELATIVE_PATH include_from_lib ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(JOIN FPAXOS_PRIVATE_NAMES " -l" private_libraries)
configure_file(packaging/fpaxos.pc.in ${generated}/fpaxos.pc @ONLY)
install(FILES ${generated}/fpaxos.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

install(FILES LICENSE TYPE DOC RENAME copyright)
install(FILES CHANGELOG.md TYPE DOC OPTIONAL)
install(DIRECTORY docs/ TYPE DOC)
install(DIRECTORY config/ DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)
install(FILES packaging/alerts.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/fpaxos OPTIONAL)

# The samples' own names are too common for a bin directory, so it gets links with a prefix.
set(programs_directory ${CMAKE_INSTALL_FULL_LIBEXECDIR}/fpaxos)
file(RELATIVE_PATH lib_from_programs ${programs_directory} ${CMAKE_INSTALL_FULL_LIBDIR})
file(RELATIVE_PATH programs_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${programs_directory})
foreach(program paxosctl replica acceptor proposer learner client counter kv sql)
  if(NOT FPAXOS_PROGRAMS OR NOT TARGET ${program})
    continue()
  endif()
  set(name fpaxos-${program})
  if(program STREQUAL paxosctl)
    set(name ${program})
  endif()
  set_target_properties(${program} PROPERTIES INSTALL_RPATH $ORIGIN/${lib_from_programs})
  install(TARGETS ${program} DESTINATION ${CMAKE_INSTALL_LIBEXECDIR}/fpaxos)
  file(CREATE_LINK ${programs_from_bin}/${program} ${generated}/${name} SYMBOLIC)
  install(FILES ${generated}/${name} TYPE BIN)
  if(NOT CMAKE_CROSSCOMPILING)
    fpaxos_man_page(${name} 1 $<TARGET_FILE:${program}> ${program})
  endif()
endforeach()
fpaxos_man_page(fpaxos.conf 5 ${PROJECT_SOURCE_DIR}/docs/configuration.md)
fpaxos_man_page(fpaxos 3 ${PROJECT_SOURCE_DIR}/docs/api.md)

if(FPAXOS_PROGRAMS)
  foreach(role replica acceptor proposer)
    configure_file(packaging/fpaxos.service.in ${generated}/fpaxos-${role}@.service @ONLY)
    install(FILES ${generated}/fpaxos-${role}@.service DESTINATION lib/systemd/system)
  endforeach()
  install(FILES packaging/sysusers.conf DESTINATION lib/sysusers.d RENAME fpaxos.conf)
  install(FILES packaging/paxosctl.bash RENAME paxosctl
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endif()

if(standalone)
  include(cmake/debian.cmake)
endif()
