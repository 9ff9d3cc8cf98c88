warren_test(unit-site LIBRARIES Warren::site)
