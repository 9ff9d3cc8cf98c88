warren_fuzzer(fuzz-lock-records records.cpp Warren::site)
warren_fuzzer(fuzz-lock-commands commands.cpp Tool::lamport-site)
warren_fuzzer(fuzz-lock-fixed fixed.cpp Tool::lamport-site)
warren_fuzzer(fuzz-lock-traces traces.cpp Tool::lamport-site)
