warren_fuzzer(fuzz-courier-messages messages.cpp Tool::courier-node)
warren_fuzzer(fuzz-courier-log log.cpp Tool::courier-node)
