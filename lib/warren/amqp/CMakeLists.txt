pkg_check_modules(RABBITMQ REQUIRED IMPORTED_TARGET GLOBAL librabbitmq)
warren_library(amqp Warren::io)
target_link_libraries(warren_amqp PRIVATE PkgConfig::RABBITMQ)
