warren_fuzzer(fuzz-broker SOURCES broker.cpp LIBRARIES Warren::task)
