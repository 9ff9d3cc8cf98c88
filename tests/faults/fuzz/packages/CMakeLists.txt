set(tool ${PROJECT_SOURCE_DIR}/tools/broker-worker)
include_directories(${tool})
warren_fuzzer(fuzz-packages
  SOURCES packages.cpp ${tool}/tree/bundle.cpp ${tool}/tree/entry.cpp ${tool}/tree/folder.cpp
          ${tool}/tree/inspector.cpp ${tool}/packages/driver_output.cpp
  LIBRARIES Warren::task Warren::task_proto PkgConfig::LIBARCHIVE OpenSSL::Crypto)
