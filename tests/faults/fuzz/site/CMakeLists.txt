warren_fuzzer(fuzz-lock-records SOURCES records.cpp LIBRARIES Warren::site)
warren_fuzzer(fuzz-lock-commands
  SOURCES commands.cpp ${PROJECT_SOURCE_DIR}/tools/lamport-site/command.cpp
  LIBRARIES Warren::site)
