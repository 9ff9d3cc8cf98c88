warren_test(sim-site LIBRARIES Warren::algo)
