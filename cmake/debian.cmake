# One .deb with the library, its headers and the programs. scripts/package builds it.
set(CPACK_GENERATOR DEB)
set(FPAXOS_MAINTAINER "The fpaxos authors <fpaxos@example.org>" CACHE STRING
  "Who answers for the .deb; the default address is a placeholder")
set(CPACK_PACKAGE_CONTACT "${FPAXOS_MAINTAINER}")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "replicated log for C services, on Flexible Paxos")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
  "libevpaxos with its headers, paxosctl, the sample programs and systemd units.\n\
Programs and config files written for LibPaxos3 work with it.")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
# Only building against the library needs these; the last ones only for the static library.
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "libevent-dev, pkg-config")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libdb-dev, liblmdb-dev, libssl-dev, libxxhash-dev")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA postinst postrm triggers)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${PROJECT_SOURCE_DIR}/packaging/debian/)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_VERBATIM_VARIABLES ON)
include(CPack)

# Debian wants a changelog in its own format.
execute_process(COMMAND sh -c "date -uR \${SOURCE_DATE_EPOCH:+-d @$SOURCE_DATE_EPOCH}"
  OUTPUT_VARIABLE date OUTPUT_STRIP_TRAILING_WHITESPACE)
configure_file(packaging/debian/changelog.in ${generated}/changelog @ONLY)
execute_process(COMMAND gzip -9nf ${generated}/changelog)
install(FILES ${generated}/changelog.gz TYPE DOC)
