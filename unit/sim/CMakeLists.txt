add_executable(sim
  application.c director.c disk.c healing.c host.c image.c ledger.c main.c memory.c needs.c
  network.c promises.c rules.c scenario.c sim.c trace.c)
target_link_libraries(sim PRIVATE paxos_core)
target_link_options(sim PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free)

foreach(focus all reconfigure announce)
  add_test(NAME sim_${focus} COMMAND sim --focus ${focus} --seeds 1500)
  set_tests_properties(sim_${focus} PROPERTIES TIMEOUT 300)
endforeach()
