add_library(real-timers MODULE EXCLUDE_FROM_ALL real_timers.cpp)
set_target_properties(real-timers PROPERTIES PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
add_dependencies(e2e-programs real-timers)
