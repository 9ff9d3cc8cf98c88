warren_test(unit-amqp LIBRARIES Warren::amqp)
