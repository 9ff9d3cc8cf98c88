# The library and its loop are compiled again here, for ThreadSanitizer.
set(lib ${PROJECT_SOURCE_DIR}/lib/warren)
file(GLOB site_sources CONFIGURE_DEPENDS ${lib}/site/*.cpp)
warren_program(site-api e2e-programs SOURCES api_test.cpp ${site_sources} ${lib}/io/loop/loop.cpp ${lib}/io/net/stream.cpp
  LIBRARIES Warren::site Warren::lock_proto GTest::gtest_main)
if(NOT WARREN_SANITIZE)
  target_compile_options(site-api PRIVATE -fsanitize=thread -O0 -g1 $<$<CXX_COMPILER_ID:GNU>:-Wno-tsan>)
  target_link_options(site-api PRIVATE -fsanitize=thread)
endif()
