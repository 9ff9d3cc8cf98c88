warren_fuzzer(fuzz-mesh-frames frames.cpp Warren::mesh)
warren_fuzzer(fuzz-mesh-links links.cpp Tool::election-probe)
warren_fuzzer(fuzz-mesh-handshake handshake.cpp Warren::mesh)
