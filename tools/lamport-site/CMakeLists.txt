warren_tool(lamport-site Warren::site)

# Shell loops start this tool again and again, and loading shared libraries would be a sixth of each run.
# These archives come after all that needs them and before the shared libraries, which the linker then drops.
find_library(STATIC_PROTOBUF libprotobuf-lite.a)
find_library(STATIC_RABBITMQ librabbitmq.a)
if(STATIC_PROTOBUF AND STATIC_RABBITMQ AND NOT WARREN_SANITIZE)
  add_library(fmt-functions OBJECT ../fmt_functions.cpp)
  target_link_libraries(fmt-functions PRIVATE fmt::fmt-header-only)
  target_compile_options(fmt-functions PRIVATE -fkeep-inline-functions)
  target_link_libraries(lamport-site PRIVATE fmt-functions Warren::site Warren::amqp Warren::lock_proto
    ${STATIC_PROTOBUF} ${STATIC_RABBITMQ} -static-libstdc++ -static-libgcc)
endif()
