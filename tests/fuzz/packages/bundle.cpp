// Any lines as the entries of a package, "KIND PATH TEXT" each, and then as the bytes of a tar or zip file.
// A changed byte would only fail a checksum, so the file is made from the lines. Whatever is unpacked
// must stay inside its folder, links included.
#include "tree/bundle.h"

#include <archive.h>
#include <archive_entry.h>
#include <sys/mman.h>
#include <unistd.h>

#include <filesystem>

#include "tree/scratch.h"
#include "warren/algo/invariant.h"
#include "warren/io/base/environment.h"

namespace {

using namespace warren;
namespace fs = std::filesystem;

constexpr tree::Bounds bounds{.bytes = 1U << 16U, .entries = 40};

void write_entry(archive* bundle, std::string_view line) {
    const std::vector<std::string_view> words = io::split(line, ' ');
    if (words.size() != 3) return;
    const std::string_view kind = words[0];
    const std::string text(words[2]);
    const std::unique_ptr<archive_entry, void (*)(archive_entry*)> entry(archive_entry_new(),
                                                                         archive_entry_free);
    archive_entry_set_pathname(entry.get(), std::string(words[1]).c_str());
    archive_entry_set_mode(entry.get(), 0755 | (kind == "d" ? AE_IFDIR : kind == "l" ? AE_IFLNK : AE_IFREG));
    if (kind == "l") archive_entry_set_symlink(entry.get(), text.c_str());
    if (kind == "h") archive_entry_set_hardlink(entry.get(), text.c_str());
    archive_entry_set_size(entry.get(), kind == "f" ? std::ssize(text) : 0);
    if (archive_write_header(bundle, entry.get()) == ARCHIVE_OK && kind == "f")
        archive_write_data(bundle, text.data(), text.size());
}

io::Fd bundle_of(std::string_view lines, int format) {
    io::Fd file(memfd_create("bundle", 0));
    const std::unique_ptr<archive, int (*)(archive*)> bundle(archive_write_new(), archive_write_free);
    archive_write_set_format(bundle.get(), format);
    archive_write_open_fd(bundle.get(), file.get());
    for (const std::string_view line : io::split(lines, '\n')) write_entry(bundle.get(), line);
    // After a fatal error, freeing alone would leak.
    archive_write_close(bundle.get());
    return file;
}

void check_unpacking(const io::Fd& file) {
    const tree::Scratch scratch(tree::Scratch::fresh_path(io::temporary_folder() + "/warren-fuzz-"));
    lseek(file.get(), 0, SEEK_SET);
    try {
        const fs::path folder = tree::unpack(file.get(), fs::canonical(scratch.path()) / "package", bounds,
                                             tree::TopFolder::strip, {});
        for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder)) {
            std::error_code dangles;
            const std::string target = fs::canonical(entry.path(), dangles);
            WARREN_ASSERT(dangles || (target + '/').starts_with(folder.string() + '/'));
        }
    } catch (const io::Failure&) {
    }
    WARREN_ASSERT(std::distance(fs::directory_iterator(scratch.path()), {}) <= 1);
}

// As a worker reads what an archive sends.
void read_as_stream(const io::Fd& file) {
    lseek(file.get(), 0, SEEK_SET);
    try {
        tree::Inspector inspector(bounds, nullptr, {});
        tree::read_tar(tree::bytes_of(file.get(), "the bundle"), inspector);
        inspector.finish();
    } catch (const io::BadValue&) {
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    const std::string_view bytes(reinterpret_cast<const char*>(data), size);
    const io::Fd made = bundle_of(bytes, size % 2 == 0 ? ARCHIVE_FORMAT_TAR_GNUTAR : ARCHIVE_FORMAT_ZIP);
    const io::Fd raw(memfd_create("bundle", 0));
    io::write_all(raw.get(), bytes, "the bundle");
    for (const io::Fd* file : {&made, &raw}) {
        check_unpacking(*file);
        read_as_stream(*file);
    }
    return 0;
}
