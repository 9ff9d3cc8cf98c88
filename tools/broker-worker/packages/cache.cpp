#include "packages/cache.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "tree/folder.h"
#include "tree/scratch.h"
#include "warren/io/base/sha256.h"
#include "warren/io/lines/record.h"

namespace warren::worker {
namespace {

// Another format gets another folder, so that workers of two versions can share a machine.
constexpr std::string_view cache_format = "/v1";
constexpr std::size_t kept_log_bytes = std::size_t{256} << 10U;
constexpr std::size_t max_manifest_bytes = 8 * kept_log_bytes;
constexpr std::uint64_t disk_bytes_per_entry = 4096;

std::optional<Cache::Manifest> read_manifest(const std::string& folder) try {
    const io::Record record = io::Record::from_json(io::read_file(folder + "/seal", max_manifest_bytes));
    Cache::Manifest manifest{{static_cast<std::uint64_t>(record.integer("bytes").value_or(0)),
                              static_cast<std::uint64_t>(record.integer("entries").value_or(0))}};
    if (const auto reason = record.text("failure"))
        manifest.failure = {*reason, record.bytes("log").value_or("")};
    return manifest;
} catch (const io::Failure&) {
    return std::nullopt;
}

void write_manifest(const std::string& folder, const Cache::Manifest& manifest) {
    io::Object record;
    record.add("bytes", manifest.totals.bytes).add("entries", manifest.totals.entries);
    if (manifest.failure)
        record.add("failure", manifest.failure->reason).add_bytes("log", manifest.failure->log);
    io::replace_file(folder + "/seal", record.text());
}

void empty_entry(const std::string& folder, std::string_view but = {}) {
    for (const std::string& name : tree::names_in(folder)) {
        if (name != but) tree::remove_folder(fmt::format("{}/{}", folder, name));
    }
}

bool evict(const std::string& folder) {
    const io::Fd hold = tree::hold_folder(folder, tree::Hold::alone);
    if (!hold) return false;
    unlink((folder + "/seal").c_str());
    return tree::remove_folder(folder);
}

// Whoever can write there chooses what we run.
void check_is_ours(const std::string& folder) {
    struct stat status {};
    if (lstat(folder.c_str(), &status) < 0)
        io::throw_errno(io::ExitCode::write_failed, "cannot use " + folder);
    if (status.st_uid == geteuid() && (status.st_mode & S_IWOTH) == 0) return;
    throw io::Failure(
        io::ExitCode::write_failed,
        fmt::format("{} is another user's, or open to all; give a --cache of your own", folder));
}

}  // namespace

std::string Cache::LockedEntry::fresh_draft() const {
    return tree::Scratch::fresh_path(folder + "/draft-");
}

Cache::Cache(const std::string& folder, std::size_t capacity) : capacity_(capacity) {
    tree::make_folders(folder + std::string(cache_format), S_IRWXU);
    folder_ = tree::real_path(folder) + std::string(cache_format);
    check_is_ours(folder_);
}

Cache::LockedEntry Cache::lock(const std::string& hash, const std::stop_token& stop) const {
    LockedEntry entry{fmt::format("{}/{}", folder_, hash)};
    io::Backoff backoff(std::chrono::milliseconds(1), std::chrono::milliseconds(50));
    for (;; tree::pause_for(backoff.next(), stop)) {
        for (const tree::Hold hold : {tree::Hold::shared, tree::Hold::alone}) {
            entry.hold = tree::hold_folder(entry.folder, hold);
            if (entry.hold) entry.manifest = read_manifest(entry.folder);
            if (entry.hold && (entry.manifest || hold == tree::Hold::alone)) {
                if (!entry.manifest) empty_entry(entry.folder);
                futimens(entry.hold.get(), nullptr);
                return entry;
            }
            entry.hold.reset();
            // Another slot's trim may remove the entry again at once, and that is no error.
            tree::make_folders(folder_, S_IRWXU);
            check_is_ours(folder_);
            if (mkdir(entry.folder.c_str(), S_IRWXU) < 0 && errno != EEXIST)
                io::throw_errno(io::ExitCode::write_failed, "cannot make " + entry.folder);
        }
    }
}

void Cache::fill(LockedEntry& entry, const std::string& root, std::optional<BuildFailure> failure,
                 const std::stop_token& stop) const {
    Manifest manifest{.failure = std::move(failure)};
    if (manifest.failure) {
        std::string& log = manifest.failure->log;
        log.erase(0, log.size() - std::min(log.size(), kept_log_bytes));
        manifest.totals.bytes = log.size();
    } else {
        manifest.totals = tree::sync_folder(root, stop);
        if (rename(root.c_str(), entry.package().c_str()) < 0)
            io::throw_errno(io::ExitCode::write_failed, "cannot write " + entry.package());
    }
    empty_entry(entry.folder, "package");
    write_manifest(entry.folder, manifest);
    entry.manifest = std::move(manifest);
    trim();
}

void Cache::invalidate(const LockedEntry& entry) {
    unlink((entry.folder + "/seal").c_str());
}

void Cache::release(LockedEntry& entry) {
    if (entry.hold && !entry.manifest) tree::remove_folder(entry.folder);
    entry = {};
}

void Cache::trim() const {
    struct Kept {
        std::pair<std::int64_t, std::int64_t> used;
        std::string folder;
        std::uint64_t size;
    };
    std::vector<Kept> kept;
    std::uint64_t total = 0;
    for (const std::string& name : tree::names_in(folder_)) {
        const std::string folder = fmt::format("{}/{}", folder_, name);
        struct stat status {};
        if (!io::is_hash(name) || lstat(folder.c_str(), &status) < 0) continue;
        if (const std::optional<Manifest> manifest = read_manifest(folder)) {
            const std::uint64_t size =
                manifest->totals.bytes + (manifest->totals.entries + 1) * disk_bytes_per_entry;
            kept.push_back({{status.st_mtim.tv_sec, status.st_mtim.tv_nsec}, folder, size});
            total += size;
        } else if (const io::Fd hold = tree::hold_folder(folder, tree::Hold::alone);
                   hold && !read_manifest(folder)) {
            tree::remove_folder(folder);
        }
    }
    std::sort(kept.begin(), kept.end(),
              [](const Kept& left, const Kept& right) { return left.used < right.used; });
    for (const Kept& oldest : kept) {
        if (total > capacity_ && evict(oldest.folder)) total -= oldest.size;
    }
}

}  // namespace warren::worker
