warren_program(delay-proxy bench-programs SOURCES delay_proxy.cpp LIBRARIES Threads::Threads)
