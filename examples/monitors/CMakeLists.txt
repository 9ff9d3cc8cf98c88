warren_program(bounded-buffer e2e-programs SOURCES bounded_buffer.cpp LIBRARIES Warren::site)
warren_program(philosopher e2e-programs SOURCES philosopher.cpp LIBRARIES Warren::site)
