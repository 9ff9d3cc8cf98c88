warren_test(chat-sim LIBRARIES Warren::algo)
