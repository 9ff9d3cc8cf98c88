warren_test(unit-amqp Warren::amqp)
