set(tool ${PROJECT_SOURCE_DIR}/tools/broker-worker)
include_directories(${tool})
file(GLOB tree ${tool}/tree/*.cpp)
warren_fuzzer(fuzz-bundle SOURCES bundle.cpp ${tree} LIBRARIES Warren::io PkgConfig::LIBARCHIVE OpenSSL::Crypto)
warren_fuzzer(fuzz-driver
  SOURCES driver.cpp ${tool}/packages/driver_output.cpp
  LIBRARIES Warren::task Warren::task_proto)
