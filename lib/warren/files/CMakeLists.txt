warren_library(files Warren::task OpenSSL::Crypto)
