warren_fuzzer(fuzz-bundle bundle.cpp Tool::broker-worker)
warren_fuzzer(fuzz-driver driver.cpp Tool::broker-worker)
