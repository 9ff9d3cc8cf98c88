warren_test(sim-site Warren::algo)
