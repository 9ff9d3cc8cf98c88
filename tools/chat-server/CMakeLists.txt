warren_tool(chat-server Warren::mesh Warren::io Warren::algo Warren::chat_proto OpenSSL::Crypto fmt::fmt)
