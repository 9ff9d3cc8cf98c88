set(tool ${PROJECT_SOURCE_DIR}/tools/courier-node)
include_directories(${tool})
warren_fuzzer(fuzz-courier-messages
  SOURCES messages.cpp ${tool}/common/messages.cpp ${tool}/common/region_name.cpp
  LIBRARIES Warren::amqp PkgConfig::UTF8PROC)
warren_fuzzer(fuzz-courier-log
  SOURCES log.cpp ${tool}/region/log_codec.cpp
  LIBRARIES Warren::amqp Warren::courier_log_proto)
