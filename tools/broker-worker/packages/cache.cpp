#include "packages/cache.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "tree/background_job.h"
#include "tree/folder.h"
#include "tree/scratch.h"
#include "tree/sha256.h"
#include "warren/io/lines/record.h"

namespace warren::worker {
namespace {

// Another format gets another folder, so that workers of two versions can share a machine.
constexpr std::string_view cache_format = "/v1";
constexpr std::size_t kept_log_bytes = std::size_t{256} << 10U;
constexpr std::size_t max_seal_bytes = 8 * kept_log_bytes;
constexpr std::uint64_t disk_bytes_per_entry = 4096;

std::optional<Cache::Seal> read_seal(const std::string& folder) try {
    const io::Record record = io::Record::from_json(io::read_file(folder + "/seal", max_seal_bytes));
    Cache::Seal seal{{static_cast<std::uint64_t>(record.integer("bytes").value_or(0)),
                      static_cast<std::uint64_t>(record.integer("entries").value_or(0))}};
    if (const auto reason = record.text("failure"))
        seal.failure = {*reason, record.bytes("log").value_or("")};
    return seal;
} catch (const io::Failure&) {
    return std::nullopt;
}

void write_seal(const std::string& folder, const Cache::Seal& seal) {
    io::Object record;
    record.add("bytes", seal.totals.bytes).add("entries", seal.totals.entries);
    if (seal.failure) record.add("failure", seal.failure->reason).add_bytes("log", seal.failure->log);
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

std::string Cache::Lease::fresh_draft() const {
    return tree::Scratch::fresh_path(folder + "/draft-");
}

Cache::Cache(const std::string& folder, std::size_t capacity) : capacity_(capacity) {
    tree::make_folders(folder + std::string(cache_format), S_IRWXU);
    folder_ = tree::real_path(folder) + std::string(cache_format);
    check_is_ours(folder_);
}

Cache::Lease Cache::lease(const std::string& hash, const std::stop_token& stop) const {
    Lease lease{fmt::format("{}/{}", folder_, hash)};
    io::Backoff backoff(std::chrono::milliseconds(1), std::chrono::milliseconds(50));
    for (;; pause_for(backoff.next(), stop)) {
        for (const tree::Hold hold : {tree::Hold::shared, tree::Hold::alone}) {
            lease.hold = tree::hold_folder(lease.folder, hold);
            if (lease.hold) lease.seal = read_seal(lease.folder);
            if (lease.hold && (lease.seal || hold == tree::Hold::alone)) {
                if (!lease.seal) empty_entry(lease.folder);
                futimens(lease.hold.get(), nullptr);
                return lease;
            }
            lease.hold.reset();
            // Another slot's trim may remove the entry again at once, and that is no error.
            tree::make_folders(folder_, S_IRWXU);
            check_is_ours(folder_);
            if (mkdir(lease.folder.c_str(), S_IRWXU) < 0 && errno != EEXIST)
                io::throw_errno(io::ExitCode::write_failed, "cannot make " + lease.folder);
        }
    }
}

void Cache::seal(Lease& lease, const std::string& root, std::optional<BuildFailure> failure,
                 const std::stop_token& stop) const {
    Seal seal{.failure = std::move(failure)};
    if (seal.failure) {
        std::string& log = seal.failure->log;
        log.erase(0, log.size() - std::min(log.size(), kept_log_bytes));
        seal.totals.bytes = log.size();
    } else {
        seal.totals = tree::sync_folder(root, stop);
        if (rename(root.c_str(), lease.package().c_str()) < 0)
            io::throw_errno(io::ExitCode::write_failed, "cannot write " + lease.package());
    }
    empty_entry(lease.folder, "package");
    write_seal(lease.folder, seal);
    lease.seal = std::move(seal);
    trim();
}

void Cache::unseal(const Lease& lease) {
    unlink((lease.folder + "/seal").c_str());
}

void Cache::release(Lease& lease) {
    if (lease.hold && !lease.seal) tree::remove_folder(lease.folder);
    lease = {};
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
        if (!tree::is_hash(name) || lstat(folder.c_str(), &status) < 0) continue;
        if (const std::optional<Seal> seal = read_seal(folder)) {
            const std::uint64_t size = seal->totals.bytes + (seal->totals.entries + 1) * disk_bytes_per_entry;
            kept.push_back({{status.st_mtim.tv_sec, status.st_mtim.tv_nsec}, folder, size});
            total += size;
        } else if (const io::Fd hold = tree::hold_folder(folder, tree::Hold::alone);
                   hold && !read_seal(folder)) {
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
