warren_program(irc-load bench-programs SOURCES irc_load.cpp)
