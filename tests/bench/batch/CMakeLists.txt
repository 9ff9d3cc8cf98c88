warren_program(batch-floor bench-programs SOURCES floor.cpp LIBRARIES PkgConfig::RABBITMQ)
