warren_test(unit-site Warren::site)
