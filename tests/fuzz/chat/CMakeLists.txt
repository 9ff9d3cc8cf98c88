set(tool ${PROJECT_SOURCE_DIR}/tools/chat-server)
include_directories(${tool})
warren_fuzzer(fuzz-irc
  SOURCES irc.cpp ${tool}/irc/line.cpp ${tool}/irc/format.cpp ${tool}/state/names.cpp
  LIBRARIES Warren::io Warren::algo fmt::fmt)
warren_fuzzer(fuzz-chat-log
  SOURCES log.cpp ${tool}/server/log_file.cpp
  LIBRARIES Warren::io Warren::algo fmt::fmt)
warren_fuzzer(fuzz-chat-keys SOURCES keys.cpp ${tool}/client/line_editor.cpp LIBRARIES Warren::io)
file(GLOB state ${tool}/state/*.cpp)
warren_fuzzer(fuzz-chat-peers SOURCES peers.cpp ${state} LIBRARIES Warren::io Warren::chat_proto)
warren_fuzzer(fuzz-chat-requests
  SOURCES requests.cpp ${tool}/client/request.cpp ${tool}/state/names.cpp
  LIBRARIES Warren::io)
file(GLOB irc ${tool}/irc/*.cpp)
warren_fuzzer(fuzz-irc-session
  SOURCES irc_session.cpp ${state} ${irc} ${tool}/server/hub.cpp ${tool}/server/outbox.cpp
  LIBRARIES Warren::mesh Warren::chat_proto OpenSSL::Crypto)
warren_fuzzer(fuzz-chat-session
  SOURCES native_session.cpp ${state} ${tool}/server/native_client.cpp ${tool}/server/hub.cpp ${tool}/server/outbox.cpp
  LIBRARIES Warren::mesh Warren::chat_proto OpenSSL::Crypto)
warren_fuzzer(fuzz-chat-client
  SOURCES client.cpp ${state} ${tool}/client/session.cpp ${tool}/client/uplink.cpp ${tool}/client/readable.cpp
  LIBRARIES Warren::mesh Warren::chat_proto)
