warren_fuzzer(fuzz-mesh-frames SOURCES frames.cpp LIBRARIES Warren::mesh)
