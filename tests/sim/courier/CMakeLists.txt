warren_test(sim-courier LIBRARIES Warren::algo)
