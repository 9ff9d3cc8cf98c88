warren_test(unit-mesh Tool::election-probe)
