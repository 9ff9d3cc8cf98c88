warren_test(sim-courier Warren::algo)
