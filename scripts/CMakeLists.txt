# What scripts/bench runs beside the samples. None of it is installed.
set(tools benchmark/tools)
add_executable(bench_star ${tools}/star.c)

add_library(bench_meter STATIC ${tools}/meter.c ${PROJECT_SOURCE_DIR}/sample/client/histogram.c)
target_include_directories(bench_meter PRIVATE ${PROJECT_SOURCE_DIR}/sample/client)

add_executable(bench_limit ${tools}/limit.c)
target_link_libraries(bench_limit PRIVATE bench_meter)

add_executable(bench_load ${tools}/load.c)
target_include_directories(bench_load PRIVATE ${PROJECT_SOURCE_DIR}/sample/client)
target_link_libraries(bench_load PRIVATE bench_meter sample_common)

# The cluster tests' faulty disk, also for a build without tests. It is preloaded: no sanitizer.
add_library(bench_disk MODULE ${PROJECT_SOURCE_DIR}/unit/cluster/disk_faults.c)
target_compile_options(bench_disk PRIVATE -fno-sanitize=all)
target_link_options(bench_disk PRIVATE -fno-sanitize=all)
target_link_libraries(bench_disk PRIVATE ${CMAKE_DL_LIBS})
set_target_properties(bench_disk PROPERTIES C_VISIBILITY_PRESET default PREFIX "")

add_custom_target(bench_tools DEPENDS bench_star bench_limit bench_load bench_disk)

pkg_check_modules(LIBRAFT QUIET IMPORTED_TARGET raft libuv)
if(LIBRAFT_FOUND)
  add_executable(bench_libraft ${tools}/libraft.c)
  target_link_libraries(bench_libraft PRIVATE bench_meter PkgConfig::LIBRAFT)
  add_dependencies(bench_tools bench_libraft)
  include(CheckStructHasMember)
  set(CMAKE_REQUIRED_DEFINITIONS -D_GNU_SOURCE)
  check_struct_has_member("struct raft_uv_transport" version raft/uv.h LIBRAFT_TRANSPORT_VERSION)
  if(LIBRAFT_TRANSPORT_VERSION)
    target_compile_definitions(bench_libraft PRIVATE TRANSPORT_HAS_VERSION)
  endif()
endif()
