warren_library(io Warren::algo fmt::fmt OpenSSL::SSL Threads::Threads ${CMAKE_DL_LIBS})
target_compile_definitions(warren_io PRIVATE WARREN_VERSION="${PROJECT_VERSION}")

# Each slow library is compiled apart, so that a program links only those that it uses.
set_target_properties(warren_io PROPERTIES UNITY_BUILD_MODE GROUP)
warren_sources(sources)
set_source_files_properties(${sources} PROPERTIES UNITY_GROUP plain)
set_source_files_properties(loop/loop.cpp net/stream.cpp PROPERTIES UNITY_GROUP asio)
set_source_files_properties(lines/json_parser.cpp PROPERTIES UNITY_GROUP json)
# CLI11 runs once in a process, so optimising it fully would only lengthen the build.
set_source_files_properties(cli/flags.cpp PROPERTIES UNITY_GROUP cli11 COMPILE_OPTIONS $<$<CONFIG:Release>:-O1>)
