warren_test(mesh-sim LIBRARIES Warren::algo)
