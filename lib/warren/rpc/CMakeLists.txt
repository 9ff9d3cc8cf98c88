warren_library(rpc Warren::io ${WARREN_GRPC_LIBRARIES} OpenSSL::Crypto)
