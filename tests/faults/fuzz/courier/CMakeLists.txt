set(tool ${PROJECT_SOURCE_DIR}/tools/courier-node)
warren_fuzzer(fuzz-courier-messages
  SOURCES messages.cpp ${tool}/messages.cpp ${tool}/region.cpp
  LIBRARIES Warren::amqp PkgConfig::UTF8PROC)
warren_fuzzer(fuzz-courier-log
  SOURCES log.cpp ${tool}/log_codec.cpp
  LIBRARIES Warren::amqp Warren::courier_log_proto)
