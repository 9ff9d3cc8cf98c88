// Any bytes as the journal of a batch.
#include "resume/journal.h"

#include <sys/mman.h>

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    const io::Fd file(memfd_create("journal", 0));
    io::write_all(file.get(), {reinterpret_cast<const char*>(data), size}, "the journal");
    io::Loop loop;
    try {
        submit::Journal journal(loop, "/proc/self/fd/" + std::to_string(file.get()), {"run", ""},
                                submit::Journal::IfFinished::resume);
        static_cast<void>(
            journal.check(submit::TaskNumber{1}, submit::Journal::Digest{1}, [] { return ""; }));
        journal.note_end(2);
    } catch (const io::Failure&) {
    }
    return 0;
}
