pkg_check_modules(LIBARCHIVE REQUIRED IMPORTED_TARGET GLOBAL libarchive zlib)
warren_tool(broker-worker Warren::files Warren::rpc Warren::archive_proto PkgConfig::LIBARCHIVE OpenSSL::Crypto)
