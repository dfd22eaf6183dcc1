# Loaded with LD_PRELOAD, also into programs that are not ours, so it takes no sanitizer.
add_library(disk_faults MODULE disk_faults.c)
target_compile_options(disk_faults PRIVATE -fno-sanitize=all)
target_link_options(disk_faults PRIVATE -fno-sanitize=all)
target_link_libraries(disk_faults PRIVATE ${CMAKE_DL_LIBS})
set_target_properties(disk_faults PROPERTIES C_VISIBILITY_PRESET default)
