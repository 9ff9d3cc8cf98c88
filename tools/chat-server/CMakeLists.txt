pkg_check_modules(LIBEDIT REQUIRED IMPORTED_TARGET GLOBAL libedit)
warren_tool(chat-server Warren::mesh Warren::chat_proto OpenSSL::Crypto PkgConfig::LIBEDIT Warren::sqlite)
