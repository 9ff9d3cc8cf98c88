warren_fuzzer(fuzz-broker broker.cpp Warren::task)
warren_fuzzer(fuzz-broker-transport transport.cpp Warren::amqp)
