warren_test(unit-courier
  SOURCES tools/courier-node/log_codec.cpp tools/courier-node/messages.cpp tools/courier-node/region.cpp
  LIBRARIES Warren::amqp Warren::courier_log_proto PkgConfig::UTF8PROC)
