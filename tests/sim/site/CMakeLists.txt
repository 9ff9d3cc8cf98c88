warren_test(site_sim LIBRARIES Warren::algo)
