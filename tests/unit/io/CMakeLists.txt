warren_test(unit-io Warren::io)
