pkg_check_modules(GRPC REQUIRED IMPORTED_TARGET GLOBAL grpc++)
warren_library(rpc Warren::io PkgConfig::GRPC OpenSSL::Crypto)
