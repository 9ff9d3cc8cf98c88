#include "results/result_saver.h"

#include <fmt/core.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <list>

#include "warren/files/draft.h"

namespace warren::submit {
namespace {

namespace fs = std::filesystem;

constexpr auto synced = files::Unpacker::Durability::synced;
constexpr std::size_t longest_folder_name = 230;

void make_folder(const fs::path& folder) {
    std::error_code error;
    if (fs::create_directories(folder, error)) io::sync_folder_of(folder);
    if (error) {
        throw io::Failure(io::ExitCode::write_failed,
                          fmt::format("cannot make {}: {}", io::quote(folder.native()), error.message()));
    }
}

// As after a crash between deleting its queue and acknowledging its result.
bool is_there_already(const fs::path& root, const task::File& file) try {
    files::Packer packer(root, files::clean_name(file.name));
    if (packer.size() != file.size) return false;
    while (!packer.read(std::size_t{1} << 20U).empty()) {
    }
    return packer.hash() == file.hash;
} catch (const io::BadValue&) {
    return false;
}

// A file bears the run and the task that has returned it, for a later process of the same batch to see.
constexpr const char* maker_attribute = "user.warren.task";

std::string maker_of(const fs::path& file) {
    std::array<char, 64> maker{};
    const ssize_t size = getxattr(file.c_str(), maker_attribute, maker.data(), maker.size());
    return {maker.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0))};
}

// Some file systems have no attributes, and a file that is read-only takes none.
void set_maker(const fs::path& file, const std::string& maker) {
    const auto set = [&] {
        return setxattr(file.c_str(), maker_attribute, maker.data(), maker.size(), 0) == 0;
    };
    struct stat status {};
    if (set() || errno != EACCES || stat(file.c_str(), &status) < 0) return;
    chmod(file.c_str(), status.st_mode | S_IWUSR);
    set();
    chmod(file.c_str(), status.st_mode);
}

void spoil(task::Result& result, std::string_view why) {
    result.verdict = task::Verdict::error;
    result.reason = fmt::format("it has run, but its files cannot be saved: {}", why);
}

}  // namespace

std::string folder_name_for(std::string_view id) {
    std::string name;
    for (const char byte : id) {
        const bool is_plain = static_cast<unsigned char>(byte) >= ' ' && byte != '\x7f' && byte != '/' &&
                              byte != '%' && (byte != '.' || !name.empty());
        name += is_plain ? std::string{byte} : '%' + io::to_hex({&byte, 1});
    }
    if (!name.empty() && name.size() <= longest_folder_name) return name;
    return fmt::format("{}%%{:016x}", io::utf8_prefix(name, longest_folder_name), io::short_sha256(id));
}

ResultSaver::ResultSaver(io::Loop& loop, const amqp::BrokerOptions& broker, std::optional<std::string> folder)
    : broker_(broker), folder_(std::move(folder)), transfers_(std::in_place, loop, broker) {
    if (folder_) make_folder(*folder_);
}

bool ResultSaver::has_work_in(const task::Result& result) const {
    const bool has_run = result.attempt || result.verdict == task::Verdict::ok || !result.data.empty();
    return !result.files.empty() || (has_run && (folder_ || !result.ticket.results_folder.empty()));
}

// A message does not get to choose a place outside the current folder.
std::optional<std::string> ResultSaver::results_folder_for(const task::Result& result) const {
    const fs::path named = result.ticket.results_folder;
    if (folder_ || named.empty()) return folder_;
    try {
        std::error_code error;
        const fs::path relative = named.is_absolute() ? fs::relative(named, error) : named;
        return relative == "." ? relative : files::path_inside(".", files::clean_name(relative.native()));
    } catch (const io::BadValue&) {
        throw io::Failure(
            io::ExitCode::usage,
            fmt::format("the batch was submitted with --results {}, which is outside this folder; "
                        "give --results here too",
                        io::quote(named.native())));
    }
}

void ResultSaver::save(task::Result& result, io::Callback done) {
    if (!transfers_) return;
    transfers_->add(
        [this, &result](files::Store& store, const std::stop_token&) { save_with(store, result); },
        [done = std::move(done)](const std::exception_ptr& failure) {
            if (failure) std::rethrow_exception(failure);
            done();
        });
}

void ResultSaver::save_now(task::Result& result) try {
    std::stop_source stop;
    stop.request_stop();
    files::Store store(broker_);
    store.obey(stop.get_token());
    save_with(store, result);
} catch (const io::Failure& failure) {
    spoil(result, failure.what());
}

void ResultSaver::save_with(files::Store& store, task::Result& result) {
    const std::optional<std::string> folder = results_folder_for(result);
    try {
        fs::path root = ".";
        if (folder) {
            make_folder(*folder);
            make_folder(root = files::path_inside(*folder, folder_name_for(result.id)));
            io::replace_file(root / "stdout", result.data);
            io::replace_file(root / "stderr", result.log);
        }
        place_files(store, result, root,
                    folder ? std::vector<std::string>{"stdout", "stderr"} : std::vector<std::string>());
    } catch (const io::BadValue& cause) {
        spoil(result, cause.what());
    }
    result.files.clear();
}

void ResultSaver::place_files(files::Store& store, const task::Result& result, const fs::path& root,
                              const std::vector<std::string>& reserved) {
    std::list<files::Draft> drafts;
    std::vector<fs::path> claims;
    const std::string batch =
        fmt::format("{:016x} ", io::short_sha256(result.ticket.run.substr(0, result.ticket.run.find('.'))));
    const std::string maker = fmt::format("{}{:016x}", batch, io::short_sha256(result.id));
    for (const task::File& file : result.files) {
        const std::string name = files::clean_name(file.name);
        if (std::ranges::count(reserved, name) > 0)
            throw io::BadValue(fmt::format("--results has a file {} of its own", io::quote(name)));
        const files::Draft& draft = drafts.emplace_back(root, name, result.ticket.run + '/' + result.id);
        try {
            store.unpack(file, draft.path(), synced);
        } catch (const io::BadValue&) {
            if (!is_there_already(root, file)) throw;
            drafts.pop_back();
            continue;
        }
        for (const std::string& each : draft.check()) {
            const fs::path& path = claims.emplace_back(root / each);
            const std::string earlier = maker_of(path);
            if (!placed_.contains(batch + path.native()) && (!earlier.starts_with(batch) || earlier == maker))
                continue;
            throw io::BadValue(
                fmt::format("another task has returned {} too; give each its own name, or use --results",
                            io::quote(each)));
        }
    }
    for (files::Draft& draft : drafts) draft.commit(synced);
    for (const fs::path& path : claims) {
        placed_.insert(batch + path.native());
        set_maker(path, maker);
    }
}

}  // namespace warren::submit
