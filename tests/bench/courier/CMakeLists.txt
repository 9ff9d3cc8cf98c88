warren_program(courier-floor bench-programs SOURCES floor.cpp LIBRARIES Warren::amqp)
