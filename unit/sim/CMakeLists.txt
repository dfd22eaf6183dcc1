# A library, so that scripts/mutants can link it with a patched core.
add_library(simulator STATIC
  application.c backups.c checker.c cluster.c disk.c faults.c fork.c healing.c host.c image.c
  injector.c liveness.c load.c memory.c needs.c network.c operator.c partitions.c promises.c
  requests.c rules.c saves.c scenario.c settling.c siege.c signals.c sim.c submits.c survival.c
  trace.c uplink.c values.c)
target_link_libraries(simulator PUBLIC paxos_core)

add_executable(sim main.c)
target_link_libraries(sim PRIVATE simulator)
target_link_options(sim PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free)

set(focuses all reconfigure announce both rebuild restore slow operate place)
set(counts 1000 500 500 500 500 400 150 150 100)
foreach(focus seeds IN ZIP_LISTS focuses counts)
  add_test(NAME sim_${focus} COMMAND sim --focus ${focus} --seeds ${seeds})
  set_tests_properties(sim_${focus} PROPERTIES TIMEOUT 300)
endforeach()
