#include "tree/inspector.h"

#include <fmt/core.h>

#include "warren/io/base/decoder.h"
#include "warren/io/lines/json.h"

namespace warren::tree {
namespace {

constexpr std::string_view metadata_path = "package.json";
constexpr std::size_t max_metadata_bytes = std::size_t{1} << 20U;
// All names are kept in memory.
constexpr std::size_t name_bytes_per_entry = 256;

std::string compact_metadata(std::string_view saved) {
    io::Decoder decoder;
    std::string text = decoder.feed(saved);
    text += decoder.finish();
    if (io::trim(text).empty()) return {};
    try {
        io::parse_members(text);
        return io::Json::parse(text).text();
    } catch (const io::BadValue& error) {
        throw io::BadValue(fmt::format("{}: {}", metadata_path, error.what()));
    }
}

}  // namespace

void Inspector::begin(const Entry& entry) {
    end_file();
    Entry clean = entry;
    clean.path = clean_path(entry.path);
    if (clean.path.empty()) {
        if (clean.kind != Kind::folder) throw io::BadValue("an entry has no name");
        return skip(0);
    }
    if (clean.kind == Kind::link) check_link(clean);
    for (auto slash = clean.path.find('/'); slash != std::string::npos;
         slash = clean.path.find('/', slash + 1)) {
        const Entry parent{.path = clean.path.substr(0, slash), .kind = Kind::folder};
        const auto known = seen_.find(parent.path);
        if (known == seen_.end()) {
            admit(parent);
        } else if (known->second.kind != Kind::folder) {
            throw io::BadValue(fmt::format("{} lies behind {}, which is a link or a file",
                                           io::quote(clean.path), io::quote(parent.path)));
        }
    }
    admit(clean);
}

void Inspector::admit(const Entry& entry) {
    check_stop(stop_);
    bounds_.count(totals_, entry.size);
    name_bytes_ += entry.path.size() + entry.target.size();
    if (name_bytes_ > bounds_.entries * name_bytes_per_entry + 2 * max_path_bytes)
        throw io::BadValue("its paths together are too long (--max-entries)");
    if (entry.path == metadata_path) {
        if (!entry.has_content() || entry.size > max_metadata_bytes)
            throw io::BadValue("package.json must be a plain file of at most 1 MiB");
        metadata_.clear();
    }

    const auto [place, is_new] = seen_.try_emplace(entry.path, Seen{entry.kind, entry.target});
    if (!is_new) {
        const Entry earlier{.kind = std::exchange(place->second.kind, entry.kind)};
        if (earlier.kind == Kind::folder && entry.kind == Kind::folder) return;
        if (!earlier.has_content() || !entry.has_content())
            throw io::BadValue(
                fmt::format("{} comes twice, and not as a file both times", io::quote(entry.path)));
    }
    if (entry.has_content()) file_ = &*place;
    missing_ = entry.size;
    if (next_ != nullptr) next_->begin(entry);
}

void Inspector::write(std::string_view bytes) {
    check_stop(stop_);
    if (file_ == nullptr) throw io::BadValue("a folder or a link has content");
    if (bytes.size() > missing_)
        throw io::BadValue(fmt::format("{} is longer than its stated size", io::quote(file_->first)));
    missing_ -= bytes.size();
    hash_.add(bytes);
    if (file_->first == metadata_path) metadata_ += bytes;
    if (next_ != nullptr) next_->write(bytes);
}

void Inspector::end_file() {
    if (file_ == nullptr) return;
    if (missing_ > 0)
        throw io::BadValue(fmt::format("{} is shorter than its stated size", io::quote(file_->first)));
    std::exchange(file_, nullptr)->second.content = hash_.finish();
}

void Inspector::require_file(const std::string& path) const {
    const auto known = seen_.find(path);
    if (known != seen_.end() && Entry{.kind = known->second.kind}.has_content()) return;
    throw io::BadValue(
        fmt::format("a hard link leads to {}, which is no file of the package", io::quote(path)));
}

Summary Inspector::finish() {
    end_file();
    Summary summary{.bytes = totals_.bytes, .metadata = compact_metadata(metadata_)};
    for (const auto& [path, seen] : seen_) {
        hash_.add(static_cast<char>(seen.kind) + path + '\0' + seen.content + '\0');
        if (seen.kind != Kind::folder) ++summary.files;
    }
    summary.hash = hash_.finish();
    return summary;
}

}  // namespace warren::tree
