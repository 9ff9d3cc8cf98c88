#include "tree/bundle.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <iconv.h>
#include <unistd.h>
#include <zlib.h>

#include <algorithm>

#include "tree/folder.h"
#include "tree/libarchive.h"

namespace warren::tree {
namespace {

// libarchive does not check gzip's CRC, and tar has none for content.
class Gunzip {
public:
    static bool suits(int file) {
        std::array<char, 2> magic{};
        return pread(file, magic.data(), magic.size(), 0) == 2 && magic == std::array{'\x1f', '\x8b'};
    }

    explicit Gunzip(int file) : stream_(gzdopen(fcntl(file, F_DUPFD_CLOEXEC, 0), "rb"), gzclose) {
        if (!stream_) io::throw_errno(io::ExitCode::system, "cannot unpack");
    }

    std::string_view next() {
        const int count = gzread(stream_.get(), block_.data(), block_size);
        int error = Z_OK;
        gzerror(stream_.get(), &error);
        if (error == Z_OK) return {block_.data(), static_cast<std::size_t>(count)};
        throw io::BadValue(error == Z_BUF_ERROR ? "it is damaged: it ends too early"
                                                : "it is damaged: it fails the checks of gzip");
    }

    /// The CRC comes after the tar's padding.
    void read_to_end() {
        constexpr int most_padding_blocks = 512;
        for (int block = 0; block < most_padding_blocks; ++block) {
            if (next().empty()) return;
        }
        throw io::BadValue("it goes on after the end of its tar");
    }

private:
    std::unique_ptr<gzFile_s, int (*)(gzFile)> stream_;
    std::string block_ = std::string(block_size, '\0');
};

class BundleReader {
public:
    BundleReader() { archive_read_support_format_tar(handle()); }

    void open(const ByteSource& source) {
        source_ = &source;
        const auto next = [](::archive*, void* opaque, const void** block) -> la_ssize_t {
            auto& self = *static_cast<BundleReader*>(opaque);
            try {
                const std::string_view bytes = (*self.source_)();
                *block = bytes.data();
                return std::ssize(bytes);
            } catch (...) {
                self.failure_ = std::current_exception();
                return -1;
            }
        };
        check(archive_read_open(handle(), this, nullptr, next, nullptr) == ARCHIVE_OK);
    }

    // Only the filters that need no other program.
    void open_any(int file) {
        archive_read_support_format_zip_seekable(handle());
        archive_read_support_filter_bzip2(handle());
        archive_read_support_filter_xz(handle());
        archive_read_support_filter_zstd(handle());
        if (archive_read_open_fd(handle(), file, block_size) == ARCHIVE_OK) return;
        throw io::BadValue("it is not a whole tar or zip file: " + cause_in(handle()));
    }

    /// Null at the end.
    archive_entry* next() {
        archive_entry* header = nullptr;
        const int status = archive_read_next_header(handle(), &header);
        if (status == ARCHIVE_EOF) return nullptr;
        // A warning is about a name's encoding.
        check((status == ARCHIVE_OK || status == ARCHIVE_WARN) && archive_entry_pathname(header) != nullptr);
        if (archive_entry_is_encrypted(header) != 0) throw io::BadValue("it is locked with a password");
        return header;
    }

    std::string_view read() {
        const la_ssize_t count = archive_read_data(handle(), block_.data(), block_.size());
        check(count >= 0);
        return {block_.data(), static_cast<std::size_t>(count)};
    }

    bool is_zip() { return (archive_format(handle()) & ARCHIVE_FORMAT_BASE_MASK) == ARCHIVE_FORMAT_ZIP; }

    /// After the last entry. libarchive takes a tar that was cut between two entries for a whole one.
    void require_end_mark() {
        if (!is_zip() && archive_filter_bytes(handle(), 0) == archive_read_header_position(handle()))
            throw io::BadValue("it is damaged: it ends too early, without the end mark of a tar");
    }

private:
    ::archive* handle() { return handle_.get(); }

    void check(bool succeeded) {
        if (failure_) std::rethrow_exception(failure_);
        if (!succeeded) throw io::BadValue("it is damaged: " + cause_in(handle()));
    }

    Utf8Locale locale_;
    std::unique_ptr<::archive, int (*)(::archive*)> handle_{archive_read_new(), archive_read_free};
    const ByteSource* source_ = nullptr;
    std::exception_ptr failure_;
    std::string block_ = std::string(block_size, '\0');
};

Entry entry_of(archive_entry* header) {
    Entry entry{.path = archive_entry_pathname(header),
                .kind = (archive_entry_perm(header) & S_IXUSR) != 0 ? Kind::program : Kind::file,
                .size = static_cast<std::uint64_t>(archive_entry_size(header))};
    const auto type = archive_entry_filetype(header);
    if (type == AE_IFDIR) {
        entry.kind = Kind::folder;
    } else if (type == AE_IFLNK) {
        const char* target = archive_entry_symlink(header);
        entry.kind = Kind::link;
        entry.target = target != nullptr ? target : "";
    } else if (type != AE_IFREG && archive_entry_hardlink(header) == nullptr) {
        throw io::BadValue(fmt::format("{} is a device, a pipe or a socket", io::quote(entry.path)));
    }
    return entry;
}

// A zip's names are UTF-8 or else, by its specification, code page 437.
std::string path_from_zip(std::string name) {
    std::replace(name.begin(), name.end(), '\\', '/');
    if (io::is_utf8(name)) return name;
    iconv_t converter = iconv_open("UTF-8", "CP437");
    if (reinterpret_cast<std::intptr_t>(converter) == -1) return name;
    std::string converted(name.size() * 3, '\0');
    char* from = name.data();
    char* to = converted.data();
    std::size_t unread = name.size();
    std::size_t room = converted.size();
    iconv(converter, &from, &unread, &to, &room);
    iconv_close(converter);
    return converted.substr(0, converted.size() - room);
}

bool is_macos_litter(std::string_view path) {
    const std::vector<std::string_view> parts = io::split(path, '/');
    return std::any_of(parts.begin(), parts.end(), [](std::string_view part) {
        return part == "__MACOSX" || part == ".DS_Store" || part.starts_with("._");
    });
}

void copy_hard_link(Entry entry, const std::string& target, const std::string& folder, Inspector& inspector) {
    inspector.require_file(target);
    const io::Fd original = io::open_for_reading(folder + '/' + target);
    struct stat status {};
    fstat(original.get(), &status);
    entry.size = static_cast<std::uint64_t>(status.st_size);
    inspector.begin(entry);
    read_blocks(original.get(), target, [&](std::string_view bytes) { inspector.write(bytes); });
}

// A package that has nothing but its drivers is not wrapped in "bin".
std::string without_top_folder(const std::string& folder) {
    const std::vector<std::string> names = names_in(folder);
    if (names.size() != 1 || names.front() == "bin") return folder;
    std::string top = folder + '/' + names.front();
    struct stat status {};
    if (lstat(top.c_str(), &status) < 0 || !S_ISDIR(status.st_mode)) return folder;
    // Its links were checked against a root that is one folder higher.
    walk(top, [](const Found& found) {
        if (S_ISLNK(found.status.st_mode))
            check_link({.path = found.path, .kind = Kind::link, .target = found.link_target()});
    });
    return top;
}

}  // namespace

ByteSource bytes_of(int file, std::string name) {
    return [file, name = std::move(name), block = std::string(block_size, '\0')]() mutable {
        const ssize_t count = read(file, block.data(), block.size());
        if (count < 0) io::throw_errno(io::ExitCode::no_input, "cannot read " + name);
        return std::string_view(block.data(), static_cast<std::size_t>(count));
    };
}

void read_tar(const ByteSource& source, Inspector& inspector) {
    BundleReader reader;
    reader.open(source);
    while (archive_entry* header = reader.next()) {
        if (archive_entry_hardlink(header) != nullptr) throw io::BadValue("it has a hard link");
        inspector.begin(entry_of(header));
        for (auto bytes = reader.read(); !bytes.empty(); bytes = reader.read()) inspector.write(bytes);
    }
}

std::string unpack(int file, const std::string& folder, const Bounds& bounds, TopFolder top,
                   const std::stop_token& stop) {
    FolderWriter writer(folder);
    Inspector inspector(bounds, &writer, stop);
    std::optional<Gunzip> gzip;
    if (Gunzip::suits(file)) gzip.emplace(file);
    const ByteSource inflated = [&] { return gzip->next(); };
    BundleReader reader;
    gzip ? reader.open(inflated) : reader.open_any(file);
    while (archive_entry* header = reader.next()) {
        Entry entry = entry_of(header);
        if (reader.is_zip()) entry.path = path_from_zip(entry.path);
        if (reader.is_zip() && entry.path.ends_with('/')) entry.kind = Kind::folder;
        if (is_macos_litter(clean_path(entry.path))) {
            inspector.skip(entry.size);
        } else if (const char* target = archive_entry_hardlink(header)) {
            copy_hard_link(entry, clean_path(target), folder, inspector);
        } else {
            std::string_view bytes = entry.has_content() ? reader.read() : "";
            // Windows has no mode bits to put in a zip.
            if (reader.is_zip() && (bytes.starts_with("#!") || bytes.starts_with("\177ELF")))
                entry.kind = Kind::program;
            inspector.begin(entry);
            for (; !bytes.empty(); bytes = reader.read()) inspector.write(bytes);
        }
    }
    reader.require_end_mark();
    if (gzip) gzip->read_to_end();
    inspector.finish();
    return top == TopFolder::strip ? without_top_folder(folder) : folder;
}

}  // namespace warren::tree
