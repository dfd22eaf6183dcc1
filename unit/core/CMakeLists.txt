add_library(core_scene STATIC scene.c)
target_link_libraries(core_scene PUBLIC paxos_core PkgConfig::CMOCKA)

foreach(name figure2 formats protocol recovery corners)
  fpaxos_test(test_${name} SOURCES test_${name}.c LIBRARIES core_scene)
endforeach()
