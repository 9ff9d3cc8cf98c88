warren_fuzzer(fuzz-broker SOURCES broker.cpp LIBRARIES Warren::task)
warren_fuzzer(fuzz-broker-transport SOURCES transport.cpp LIBRARIES Warren::amqp)
