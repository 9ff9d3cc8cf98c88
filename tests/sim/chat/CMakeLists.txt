warren_test(sim-chat Warren::algo)
