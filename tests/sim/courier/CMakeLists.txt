warren_test(courier-sim LIBRARIES Warren::algo)
