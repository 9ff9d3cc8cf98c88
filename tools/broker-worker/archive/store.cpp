#include "archive/store.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "tree/bundle_writer.h"
#include "tree/folder.h"
#include "tree/scratch.h"
#include "warren/io/base/tool.h"
#include "warren/io/lines/record.h"

namespace warren::archive {
namespace {

constexpr std::string_view format_name = "warren-archive";
constexpr std::string_view format_version = "1";
constexpr std::string_view history_suffix = ".jsonl";
constexpr std::size_t max_store_file_bytes = std::size_t{64} << 20U;
constexpr std::size_t max_title_bytes = 200;
constexpr std::size_t shortest_hash_start = 8;

std::string format_path(const std::string& folder) {
    return fmt::format("{}/{}", folder, format_name);
}

const std::string& made_a_store(const std::string& folder) {
    tree::make_folders(folder, ACCESSPERMS);
    if (StoreReader::is_store(folder)) return folder;
    for (const std::string& name : tree::names_in(folder)) {
        if (name == "lost+found" || name.starts_with(format_name)) continue;
        throw io::BadValue(fmt::format("{} is no archive, and not empty: it has {}; give an empty folder",
                                       folder, io::quote(name)));
    }
    io::replace_file(format_path(folder), fmt::format("{}\n", format_version));
    io::sync_folder_of(folder);
    return folder;
}

std::string history_line(const Revision& revision) {
    io::Object line;
    line.add("number", revision.number).add("revision", revision.content.hash).add("added", revision.added);
    line.add("bytes", revision.content.bytes)
        .add("files", revision.content.files)
        .add("title", revision.title);
    return line.text() + '\n';
}

Revision parse_history_line(const std::string& name, std::string_view line) try {
    const io::Record record = io::Record::from_json(line);
    const auto count = [&](std::string_view key) {
        return static_cast<std::uint64_t>(record.integer(key).value_or(0));
    };
    Revision revision{name,
                      count("number"),
                      record.required_text("added"),
                      record.text("title").value_or(""),
                      {record.required_text("revision"), count("bytes"), count("files")}};
    if (!io::is_hash(revision.content.hash)) throw io::BadValue("a revision is no hash");
    return revision;
} catch (const io::BadValue& error) {
    throw io::BadValue(fmt::format("the history of {} is damaged: {}", io::quote(name), error.what()));
}

std::string title_in(const std::string& metadata) {
    if (metadata.empty()) return {};
    for (const io::Member& member : io::parse_members(metadata)) {
        if (io::ascii_lower(io::trim(member.key)) == "title" && member.type != io::Json::Type::null)
            return std::string(io::utf8_prefix(member.value, max_title_bytes));
    }
    return {};
}

}  // namespace

bool StoreReader::is_store(const std::string& folder) {
    struct stat status {};
    return stat(format_path(folder).c_str(), &status) == 0 && S_ISREG(status.st_mode);
}

StoreReader::StoreReader(std::string folder) : folder_(std::move(folder)) {
    const std::string version = io::read_setting(format_path(folder_));
    if (version == format_version) return;
    throw io::BadValue(fmt::format("{} is an archive of format {}, and this Warren knows only {}; upgrade it",
                                   folder_, io::quote(version), format_version));
}

// No name has a backslash, so all histories fit in one flat folder.
std::string StoreReader::history_path(const std::string& name) const {
    tree::check_package_name(name);
    std::string flat = name;
    std::replace(flat.begin(), flat.end(), '/', '\\');
    return fmt::format("{}/packages/{}{}", folder_, flat, history_suffix);
}

std::string StoreReader::content_path(const std::string& hash, std::string_view suffix) const {
    return fmt::format("{}/content/{}{}", folder_, hash, suffix);
}

std::vector<std::string> StoreReader::names() const {
    std::vector<std::string> names;
    for (std::string& name : tree::names_in(folder_ + "/packages")) {
        if (!name.ends_with(history_suffix)) continue;
        name.resize(name.size() - history_suffix.size());
        std::replace(name.begin(), name.end(), '\\', '/');
        names.push_back(std::move(name));
    }
    std::sort(names.begin(), names.end());
    return names;
}

std::string StoreReader::read_history(const std::string& name) const {
    const std::string path = history_path(name);
    try {
        return std::string(io::trim(io::read_file(path, max_store_file_bytes)));
    } catch (const io::Failure&) {
        // A store whose disk is gone must not say that it lacks the package.
        if (access(path.c_str(), F_OK) == 0 || errno != ENOENT || !is_store(folder_)) throw;
        throw NotFound("there is no package " + io::quote(name));
    }
}

std::vector<Revision> StoreReader::history(const std::string& name) const {
    const std::string text = read_history(name);
    std::vector<Revision> revisions;
    for (const std::string_view line : io::split(text, '\n'))
        revisions.push_back(parse_history_line(name, line));
    return revisions;
}

Revision StoreReader::find(const std::string& name, const std::string& which) const {
    if (which.empty()) {
        const std::string text = read_history(name);
        return parse_history_line(name, std::string_view(text).substr(text.rfind('\n') + 1));
    }
    const std::vector<Revision> all = history(name);
    const auto found = std::find_if(all.rbegin(), all.rend(), [&](const Revision& revision) {
        return which.size() < shortest_hash_start ? which == std::to_string(revision.number)
                                                  : revision.content.hash.starts_with(which);
    });
    if (found != all.rend()) return *found;
    throw NotFound(fmt::format("{} has no revision {}", io::quote(name), io::quote(which)));
}

std::string StoreReader::metadata(const Revision& revision) const {
    return io::read_file(content_path(revision.content.hash, ".json"), max_store_file_bytes);
}

io::Fd StoreReader::open_content(const Revision& revision) const {
    const std::string path = content_path(revision.content.hash, ".tar");
    if (io::Fd content{open(path.c_str(), O_RDONLY | O_CLOEXEC)}) return content;
    if (errno != ENOENT) io::throw_errno(io::ExitCode::no_input, "cannot read " + path);
    // It is no damage if the revision was removed meanwhile.
    [[maybe_unused]] const Revision still_there = find(revision.name, revision.content.hash);
    throw io::BadValue("it is damaged: the archive has lost its content; add it again");
}

Store::Store(const std::string& folder, const tree::Bounds& bounds, std::size_t keep)
    : StoreReader(made_a_store(folder)),
      bounds_(bounds),
      keep_(keep),
      sole_writer_(io::open_for_reading(folder)) {
    if (flock(sole_writer_.get(), LOCK_EX | LOCK_NB) < 0)
        throw io::Failure(io::ExitCode::try_again, fmt::format("another server is using {}", folder_));
    for (const char* part : {"/packages", "/content"}) tree::make_folders(folder_ + part, ACCESSPERMS);
    io::sync_folder_of(folder_ + "/packages");
    tree::Scratch::sweep(folder_ + "/incoming-");
    for (const std::string& name : tree::names_in(folder_ + "/packages")) {
        if (name.ends_with(".tmp")) unlink(fmt::format("{}/packages/{}", folder_, name).c_str());
    }
    remove_unused_content();
}

Revision Store::add(const std::string& name, const tree::ByteSource& tar,
                    const std::function<std::string()>& expected_hash) {
    tree::check_package_name(name);
    const tree::Scratch incoming(tree::Scratch::fresh_path(folder_ + "/incoming-"));
    const std::string draft = incoming.path() + "/package.tar";
    const io::Fd file = io::open_for_appending(draft);
    tree::BundleWriter writer([&](std::string_view bytes) { io::write_all(file.get(), bytes, folder_); });
    tree::Inspector inspector(bounds_, &writer, {});
    tree::read_tar(tar, inspector);
    const tree::Summary content = inspector.finish();
    check_hash(content, expected_hash());
    writer.finish();
    io::sync_file(file.get(), folder_);

    const std::lock_guard lock(changing_);
    try {
        return commit(name, content, draft);
    } catch (const io::Failure&) {
        remove_unused_content();
        throw;
    }
}

Revision Store::commit(const std::string& name, const tree::Summary& content, const std::string& draft) {
    std::vector<Revision> revisions;
    if (access(history_path(name).c_str(), F_OK) == 0 || errno != ENOENT) revisions = history(name);
    revisions.push_back({name, revisions.empty() ? 1 : revisions.back().number + 1,
                         io::format_time(std::chrono::system_clock::now()), title_in(content.metadata),
                         content});
    const std::size_t dropped = revisions.size() - std::min(revisions.size(), keep_);
    std::string text;
    for (std::size_t index = dropped; index < revisions.size(); ++index)
        text += history_line(revisions[index]);

    if (::rename(draft.c_str(), content_path(content.hash, ".tar").c_str()) < 0)
        io::throw_errno(io::ExitCode::write_failed, "cannot write " + folder_);
    // This syncs the folder, and with it the rename.
    io::replace_file(content_path(content.hash, ".json"), content.metadata);
    io::replace_file(history_path(name), text);
    if (dropped > 0) remove_unused_content();
    return revisions.back();
}

Revision Store::rename(const std::string& from, const std::string& to) {
    const std::lock_guard lock(changing_);
    Revision newest = find(from);
    const std::string path = history_path(to);
    if (access(path.c_str(), F_OK) == 0)
        throw io::Failure(io::ExitCode::said_no, fmt::format("there is a package {} already", io::quote(to)));
    if (::rename(history_path(from).c_str(), path.c_str()) < 0)
        io::throw_errno(io::ExitCode::write_failed, "cannot write " + folder_);
    io::sync_folder_of(path);
    newest.name = to;
    return newest;
}

Revision Store::remove(const std::string& name) {
    const std::lock_guard lock(changing_);
    const std::string path = history_path(name);
    Revision newest{name};
    try {
        newest = find(name);
    } catch (const io::BadValue& damage) {
        io::warn(damage.what());
    }
    if (unlink(path.c_str()) < 0) io::throw_errno(io::ExitCode::write_failed, "cannot remove " + path);
    io::sync_folder_of(path);
    remove_unused_content();
    return newest;
}

void Store::remove_unused_content() try {
    std::set<std::string> used;
    for (const std::string& name : names()) {
        for (Revision& revision : history(name)) used.insert(std::move(revision.content.hash));
    }
    for (const std::string& file : tree::names_in(folder_ + "/content")) {
        if (file.ends_with(".tmp") || !used.contains(file.substr(0, file.find('.'))))
            unlink(content_path(file, "").c_str());
    }
} catch (const io::Failure& failure) {
    io::warn(fmt::format("unused content is kept, since {}", failure.what()));
}

}  // namespace warren::archive
