warren_fuzzer(fuzz-input input.cpp Warren::io)
