warren_test(unit-courier
  SOURCES tools/courier-node/region/log_codec.cpp tools/courier-node/common/messages.cpp tools/courier-node/common/region_name.cpp
  LIBRARIES Warren::amqp Warren::courier_log_proto PkgConfig::UTF8PROC)
target_include_directories(unit-courier PRIVATE ${PROJECT_SOURCE_DIR}/tools/courier-node)
