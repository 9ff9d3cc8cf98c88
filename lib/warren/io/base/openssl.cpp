#include "warren/io/base/openssl.h"

#include <dlfcn.h>
#include <fmt/core.h>

#include "warren/io/base/failure.h"

namespace warren::io {
namespace {

void* expect_found(void* found) {
    if (found == nullptr) throw Failure(ExitCode::system, fmt::format("cannot load OpenSSL: {}", dlerror()));
    return found;
}

}  // namespace

void* find_in_openssl(const char* name) {
    static void* const library =
        expect_found(dlopen(fmt::format("libssl.so.{}", OPENSSL_SHLIB_VERSION).c_str(), RTLD_LAZY));
    return expect_found(dlsym(library, name));
}

}  // namespace warren::io
