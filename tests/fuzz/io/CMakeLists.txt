warren_fuzzer(fuzz-input SOURCES input.cpp LIBRARIES Warren::io)
