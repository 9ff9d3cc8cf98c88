file(GLOB_RECURSE suites CONFIGURE_DEPENDS *.bats)
foreach(suite IN LISTS suites)
  file(RELATIVE_PATH name ${CMAKE_CURRENT_SOURCE_DIR} ${suite})
  # timeout gives the suite a process group with a parent in its session. In an orphaned group, the
  # kernel would thaw and hang up on frozen processes whenever a guarded command ends; see warren(7).
  add_test(NAME ${name} COMMAND timeout 880 bats --timing --print-output-on-failure ${suite})
  set_tests_properties(${name} PROPERTIES LABELS e2e TIMEOUT 900 ENVIRONMENT WARREN_BUILD=${PROJECT_BINARY_DIR})
endforeach()
