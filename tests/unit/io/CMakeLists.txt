warren_test(unit-io LIBRARIES Warren::io)
