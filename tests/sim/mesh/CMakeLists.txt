warren_test(sim-mesh LIBRARIES Warren::algo)
