#include "tree/bundle_writer.h"

#include "tree/folder.h"
#include "tree/libarchive.h"

namespace warren::tree {

// GNU tar keeps a name's bytes, where pax would have them normalised and so change the hash.
const std::vector<BundleFormat>& bundle_formats() {
    static const std::vector<BundleFormat> formats{
        {".tar", ARCHIVE_FORMAT_TAR_GNUTAR, ARCHIVE_FILTER_NONE},
        {".tar.gz", ARCHIVE_FORMAT_TAR_GNUTAR, ARCHIVE_FILTER_GZIP},
        {".tgz", ARCHIVE_FORMAT_TAR_GNUTAR, ARCHIVE_FILTER_GZIP},
        {".tar.bz2", ARCHIVE_FORMAT_TAR_GNUTAR, ARCHIVE_FILTER_BZIP2},
        {".tar.xz", ARCHIVE_FORMAT_TAR_GNUTAR, ARCHIVE_FILTER_XZ},
        {".tar.zst", ARCHIVE_FORMAT_TAR_GNUTAR, ARCHIVE_FILTER_ZSTD},
        {".zip", ARCHIVE_FORMAT_ZIP, ARCHIVE_FILTER_NONE},
    };
    return formats;
}

BundleWriter::BundleWriter(ByteSink sink, const BundleFormat& format)
    : sink_(std::move(sink)), handle_(archive_write_new(), archive_write_free) {
    const auto put = [](::archive*, void* opaque, const void* block, std::size_t size) -> la_ssize_t {
        auto& self = *static_cast<BundleWriter*>(opaque);
        try {
            self.sink_({static_cast<const char*>(block), size});
            return static_cast<la_ssize_t>(size);
        } catch (...) {
            self.failure_ = std::current_exception();
            return -1;
        }
    };
    ::archive* handle = handle_.get();
    check(archive_write_set_format(handle, format.format) == ARCHIVE_OK &&
          archive_write_add_filter(handle, format.filter) == ARCHIVE_OK &&
          archive_write_set_bytes_per_block(handle, block_size) == ARCHIVE_OK &&
          archive_write_set_bytes_in_last_block(handle, 1) == ARCHIVE_OK &&
          archive_write_open(handle, this, nullptr, put, nullptr) == ARCHIVE_OK);
}

// Freeing the handle pads an unfinished entry, of which the sink must see nothing.
BundleWriter::~BundleWriter() {
    sink_ = [](std::string_view) { throw Stopped(); };
}

void BundleWriter::begin(const Entry& entry) {
    const Utf8Locale locale;
    const std::unique_ptr<archive_entry, void (*)(archive_entry*)> header(archive_entry_new(),
                                                                          archive_entry_free);
    const mode_t type = entry.has_content() ? S_IFREG : entry.kind == Kind::link ? S_IFLNK : S_IFDIR;
    archive_entry_set_mode(header.get(), type | (entry.kind == Kind::file ? 0644U : 0755U));
    archive_entry_copy_pathname(header.get(), entry.path.c_str());
    archive_entry_set_size(header.get(), static_cast<la_int64_t>(entry.size));
    archive_entry_set_mtime(header.get(), time(nullptr), 0);
    if (entry.kind == Kind::link) archive_entry_copy_symlink(header.get(), entry.target.c_str());
    check(archive_write_header(handle_.get(), header.get()) >= ARCHIVE_WARN);
}

void BundleWriter::write(std::string_view bytes) {
    check(archive_write_data(handle_.get(), bytes.data(), bytes.size()) >= 0);
}

void BundleWriter::finish() {
    check(archive_write_close(handle_.get()) == ARCHIVE_OK);
}

void BundleWriter::check(bool succeeded) {
    if (failure_) std::rethrow_exception(failure_);
    if (!succeeded) throw io::Failure(io::ExitCode::write_failed, "cannot pack: " + cause_in(handle_.get()));
}

}  // namespace warren::tree
