warren_fuzzer(fuzz-broker SOURCES broker.cpp LIBRARIES Warren::task)
warren_fuzzer(fuzz-broker-link SOURCES link.cpp LIBRARIES Warren::amqp)
