warren_test(unit-packages Tool::broker-worker)
