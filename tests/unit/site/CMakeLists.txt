warren_test(site_test LIBRARIES Warren::site)
