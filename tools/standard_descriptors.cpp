// Linked into every tool. A standard descriptor that our caller closed is opened on /dev/null, or else
// a socket could take its number and receive our output. This runs before main, and before the
// libraries that open descriptors as they load.
#include <fcntl.h>
#include <unistd.h>

namespace {

void reserve_standard_descriptors(int /*argc*/, char** /*argv*/, char** /*environment*/) {
    for (int descriptor = 0; descriptor <= STDERR_FILENO; ++descriptor) {
        // Writing the output must still fail, or results would count as written and leave the broker.
        const int access = descriptor == STDOUT_FILENO ? O_RDONLY : O_RDWR;
        if (fcntl(descriptor, F_GETFD) < 0) open("/dev/null", access);
    }
}

[[gnu::section(".preinit_array"), gnu::used]] const auto before_libraries = &reserve_standard_descriptors;

}  // namespace
