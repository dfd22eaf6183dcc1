# A library, so that scripts/mutants can link it with a patched core.
add_library(simulator STATIC
  application.c injector.c disk.c liveness.c host.c image.c checker.c memory.c needs.c
  network.c promises.c rules.c scenario.c sim.c trace.c)
target_link_libraries(simulator PUBLIC paxos_core)

add_executable(sim main.c)
target_link_libraries(sim PRIVATE simulator)
target_link_options(sim PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free)

foreach(focus all reconfigure announce both)
  add_test(NAME sim_${focus} COMMAND sim --focus ${focus} --seeds 1000)
  set_tests_properties(sim_${focus} PROPERTIES TIMEOUT 300)
endforeach()
