warren_fuzzer(fuzz-mesh-frames SOURCES frames.cpp LIBRARIES Warren::mesh)
warren_fuzzer(fuzz-mesh-links
  SOURCES links.cpp ${PROJECT_SOURCE_DIR}/tools/election-probe/shapes.cpp
  LIBRARIES Warren::mesh)
warren_fuzzer(fuzz-mesh-handshake SOURCES handshake.cpp LIBRARIES Warren::mesh)
