pkg_check_modules(LIBEDIT REQUIRED IMPORTED_TARGET GLOBAL libedit)
pkg_check_modules(SQLITE REQUIRED IMPORTED_TARGET GLOBAL sqlite3)
warren_tool(chat-server Warren::mesh Warren::chat_proto OpenSSL::Crypto PkgConfig::LIBEDIT PkgConfig::SQLITE)
