warren_fuzzer(fuzz-journal
  SOURCES journal.cpp ${PROJECT_SOURCE_DIR}/tools/broker-submit/journal.cpp
  LIBRARIES Warren::task)
