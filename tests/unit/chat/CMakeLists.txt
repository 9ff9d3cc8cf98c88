set(tool tools/chat-server)
warren_test(unit-chat
  SOURCES ${tool}/state/names.cpp ${tool}/state/directory.cpp ${tool}/state/codec.cpp ${tool}/state/replica.cpp
          ${tool}/irc/line.cpp ${tool}/irc/format.cpp ${tool}/server/outbox.cpp ${tool}/server/log_file.cpp
  LIBRARIES Warren::io Warren::algo Warren::chat_proto fmt::fmt)
target_include_directories(unit-chat PRIVATE ${PROJECT_SOURCE_DIR}/${tool})
