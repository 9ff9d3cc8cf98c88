#include "transfer/task_folder.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "tree/folder.h"
#include "warren/files/draft.h"
#include "warren/io/base/tool.h"

namespace warren::worker {
namespace {

using Durability = files::Unpacker::Durability;

// The cache has the packed bytes, so that each copy is checked as one from the broker is.
constexpr const char* packed_name = "/packed";

void download(const task::File& file, const std::string& folder, files::Store& store) {
    tree::make_folders(folder, S_IRWXU);
    const std::string path = folder + packed_name;
    const io::Fd packed = io::open_for_appending(path);
    store.get(file, [&](std::string_view bytes) { io::write_all(packed.get(), bytes, path); });
}

bool unpack_intact(const std::string& packed, const task::File& file, const std::filesystem::path& target,
                   const std::stop_token& stop) try {
    files::Unpacker unpacker(target, Durability::cached);
    tree::read_blocks(io::open_for_reading(packed).get(), packed, [&](std::string_view bytes) {
        tree::check_stop(stop);
        unpacker.write(bytes);
    });
    return unpacker.finish(file.hash);
} catch (const io::Failure& failure) {
    if (failure.code() != io::ExitCode::no_input && failure.code() != io::ExitCode::bad_input) throw;
    return false;
}

}  // namespace

Workspace::Workspace(const PackageOptions& options) : options_(options) {
    std::error_code error;
    prefix_ = options.tmpdir.empty()
                  ? (std::filesystem::absolute(options.task_folders(), error) / "warren-task-").native()
                  : options.make_task_prefix();
    tree::Scratch::sweep(prefix_);
    if (!options.cache.empty()) cache().trim();
}

const Cache& Workspace::cache() {
    const std::lock_guard lock(mutex_);
    if (!cache_) cache_.emplace(options_.cache_folder(), options_.cache_size);
    return *cache_;
}

void TaskFolder::fetch(const std::vector<task::File>& sent, files::Store& store,
                       const std::stop_token& stop) {
    for (const task::File& file : sent) {
        if (!io::is_hash(file.hash)) files::throw_damaged(file);
        for (int tries = 1;; ++tries) {
            files::Draft draft(path(), files::clean_name(file.name), {});
            if (!file.is_shared || file.queue.empty()) {
                store.unpack(file, draft.path(), Durability::cached);
            } else if (!copy_from_cache(file, draft.path(), store, stop)) {
                if (tries == 2) files::throw_damaged(file);
                continue;
            }
            [[maybe_unused]] const auto checked = draft.check();
            draft.commit(Durability::cached);
            break;
        }
    }
}

bool TaskFolder::copy_from_cache(const task::File& file, const std::filesystem::path& target,
                                 files::Store& store, const std::stop_token& stop) {
    const Cache& cache = workspace_.cache();
    Cache::LockedEntry entry = cache.lock(file.hash, stop);
    const std::unique_ptr<Cache::LockedEntry, void (*)(Cache::LockedEntry*)> release(
        &entry, [](Cache::LockedEntry* locked) { Cache::release(*locked); });
    if (!entry.manifest) {
        const std::string draft = entry.fresh_draft();
        download(file, draft, store);
        cache.fill(entry, draft, std::nullopt, stop);
    }
    if (unpack_intact(entry.package() + packed_name, file, target, stop)) return true;
    io::warn(fmt::format("{} is damaged, and will be fetched again", entry.folder));
    Cache::invalidate(entry);
    return false;
}

std::vector<task::File> TaskFolder::give_back(const std::vector<std::string>& names,
                                              files::Store& store) const {
    std::deque<files::Packer> packers;
    for (const std::string& name : names) {
        std::error_code error;
        if (!exists(files::path_inside(path(), files::clean_name(name)), error))
            throw io::BadValue(fmt::format("the command has not made {}", io::quote(name)));
        packers.emplace_back(path(), files::clean_name(name));
    }
    std::vector<task::File> stored;
    try {
        for (const std::string& name : names) {
            stored.push_back(store.put(packers[stored.size()], files::largest_inline(names.size())));
            stored.back().name = name;
        }
    } catch (const io::Failure&) {
        store.obey({});
        store.remove(task::queues_of(stored));
        throw;
    }
    return stored;
}

}  // namespace warren::worker
