warren_test(sim-batch Tool::broker-submit Tool::broker-worker)
