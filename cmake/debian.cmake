# One .deb with the library, its headers and the programs. scripts/package builds it.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The fpaxos authors")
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
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${PROJECT_SOURCE_DIR}/packaging/debian/postinst)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_VERBATIM_VARIABLES ON)
include(CPack)
