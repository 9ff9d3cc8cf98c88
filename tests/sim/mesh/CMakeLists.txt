warren_test(sim-mesh Warren::algo)
