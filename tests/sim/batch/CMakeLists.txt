warren_test(sim-batch
  SOURCES tools/broker-submit/batch.cpp tools/broker-submit/fingerprints.cpp
  LIBRARIES Warren::task)
