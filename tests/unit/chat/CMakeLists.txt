warren_test(unit-chat Tool::chat-server)
