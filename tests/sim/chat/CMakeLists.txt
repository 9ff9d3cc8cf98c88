warren_test(sim-chat LIBRARIES Warren::algo)
