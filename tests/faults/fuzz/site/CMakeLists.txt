warren_fuzzer(fuzz-lock-records SOURCES records.cpp LIBRARIES Warren::site)
