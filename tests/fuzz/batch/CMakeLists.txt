warren_fuzzer(fuzz-journal journal.cpp Tool::broker-submit)
