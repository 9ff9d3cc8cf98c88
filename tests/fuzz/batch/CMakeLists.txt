warren_fuzzer(fuzz-journal journal.cpp Tool::broker-submit)
warren_fuzzer(fuzz-table table.cpp Tool::broker-submit)
warren_fuzzer(fuzz-pack pack.cpp Tool::broker-worker)
