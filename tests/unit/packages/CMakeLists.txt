set(tool tools/broker-worker)
warren_test(unit-packages
  SOURCES ${tool}/tree/entry.cpp ${tool}/tree/folder.cpp ${tool}/tree/inspector.cpp ${tool}/tree/scratch.cpp
          ${tool}/packages/driver_output.cpp
  LIBRARIES Warren::task Warren::task_proto OpenSSL::Crypto)
target_include_directories(unit-packages PRIVATE ${PROJECT_SOURCE_DIR}/${tool})
