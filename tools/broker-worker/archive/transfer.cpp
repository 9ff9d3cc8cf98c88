// archive add and archive get.
#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include "archive/client_command.h"
#include "archive/subcommands.h"
#include "tree/bundle_writer.h"
#include "tree/folder.h"
#include "tree/scratch.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/progress.h"

namespace warren::archive {
namespace {

class Meter final : public tree::Sink {
public:
    Meter(tree::Sink& next, std::uint64_t total) : next_(next), total_(total) {}

    void begin(const tree::Entry& entry) override { next_.begin(entry); }
    void write(std::string_view bytes) override {
        next_.write(bytes);
        done_ += bytes.size();
        progress_.show({.done = done_ >> shift(), .total = total_ >> shift()});
    }

private:
    [[nodiscard]] unsigned shift() const { return total_ < (10U << 20U) ? 10 : 20; }

    tree::Sink& next_;
    std::uint64_t total_;
    std::uint64_t done_ = 0;
    io::Progress progress_{shift() == 10 ? "KiB" : "MiB"};
};

// The folder that the user named, or their file unpacked into a temporary one.
class Source {
public:
    Source(const std::string& path, const tree::Bounds& bounds, tree::TopFolder top, Client::Stop stop)
        : root_(path) {
        io::Fd file = path == "-" ? io::Fd(dup(STDIN_FILENO)) : io::open_for_reading(path);
        struct stat status {};
        fstat(file.get(), &status);
        if (S_ISDIR(status.st_mode)) return;
        const std::string prefix = io::temporary_folder() + "/warren-add-";
        tree::Scratch::sweep(prefix);
        scratch_.emplace(tree::Scratch::fresh_path(prefix));
        if (!S_ISREG(status.st_mode)) file = spooled(file.get(), path, bounds, stop);
        root_ = tree::unpack(file.get(), scratch_->path() + "/unpacked", bounds, top, stop);
    }

    [[nodiscard]] const std::string& root() const { return root_; }

private:
    // A zip has its table at the end, so it cannot be read from a pipe.
    io::Fd spooled(int pipe, const std::string& name, const tree::Bounds& bounds, Client::Stop stop) {
        constexpr std::uint64_t header_bytes_per_entry = 4096;
        const std::string path = scratch_->path() + "/input";
        const io::Fd copy = io::open_for_appending(path);
        std::uint64_t size = 0;
        tree::read_blocks(pipe, name, [&](std::string_view bytes) {
            tree::check_stop(stop);
            size += bytes.size();
            if (size > bounds.bytes + (bounds.entries + 4) * header_bytes_per_entry)
                throw io::BadValue(
                    fmt::format("it is larger than {} (--max-size)", io::format_size(bounds.bytes)));
            io::write_all(copy.get(), bytes, path);
        });
        return io::open_for_reading(path);
    }

    std::string root_;
    std::optional<tree::Scratch> scratch_;
};

const tree::BundleFormat* format_named_by(std::string_view path) {
    for (const tree::BundleFormat& format : tree::bundle_formats()) {
        if (path.ends_with(format.suffix)) return &format;
    }
    return nullptr;
}

// An empty folder is replaced, which would leave a shell that stands in it in a deleted one.
void check_is_free(const std::string& path) {
    struct stat status {};
    if (lstat(path.c_str(), &status) < 0) return;
    struct stat here {};
    if (stat(".", &here) == 0 && here.st_dev == status.st_dev && here.st_ino == status.st_ino)
        throw io::Failure(io::ExitCode::write_failed,
                          fmt::format("{} is the current folder; name a new one", path));
    if (S_ISDIR(status.st_mode) && tree::names_in(path).empty()) return;
    throw io::Failure(io::ExitCode::write_failed, fmt::format("{} exists already; name another place", path));
}

}  // namespace

int add(const io::Arguments& arguments) {
    ClientCommand command({.usage = "broker-worker archive add [flags] ADDR NAME FOLDER|FILE|-",
                           .purpose = "Store a folder, tar or zip as the newest revision of NAME.",
                           .example = "broker-worker archive add 7100 judge/a-plus-b ./a-plus-b/"});
    tree::Bounds bounds;
    tree::TopFolder top = tree::TopFolder::strip;
    bounds.add_flags(command.flags());
    command.flags().add_choice("--keep-top", "keep a folder that is around all in FILE", top,
                               tree::TopFolder::keep);
    const std::vector<std::string> operands = command.parse(arguments, 2, 2);
    tree::check_package_name(operands[0]);
    return command.run("add " + operands[1], [&](const Client& client, Client::Stop stop) {
        const Source source(operands[1], bounds, top, stop);
        const tree::Totals totals = tree::scan(source.root(), bounds).totals;
        if (totals.entries == 0) throw io::BadValue("it is empty");
        const auto pack = [&](const tree::ByteSink& send) {
            tree::BundleWriter writer(send);
            Meter meter(writer, totals.bytes);
            tree::Inspector inspector(bounds, &meter, stop);
            tree::read_folder(source.root(), inspector);
            const tree::Summary content = inspector.finish();
            writer.finish();
            return content.hash;
        };
        command.print(revision_event("added", client.add(operands[0], pack, stop)));
    });
}

int get(const io::Arguments& arguments) {
    ClientCommand command(
        {.usage = "broker-worker archive get [flags] ADDR NAME [FOLDER|FILE]",
         .purpose = "Fetch a package into a new folder, or as a .tar, .tar.gz or .zip file.",
         .example = "broker-worker archive get 7100 judge/a-plus-b ./a-plus-b/"});
    tree::Bounds bounds;
    std::string which;
    bounds.add_flags(command.flags());
    command.flags().add("--revision R", "its number, or its hash's start (default: the newest)", which);
    const std::vector<std::string> operands = command.parse(arguments, 1, 2);
    const std::string& name = operands[0];
    tree::check_package_name(name);
    if (operands.size() > 1 && operands[1] == "-")
        io::throw_usage("archive get does not write to standard output: name a folder or a file");
    std::string path = operands.size() > 1 ? operands[1] : name.substr(name.rfind('/') + 1);
    const tree::BundleFormat* format = operands.size() > 1 ? format_named_by(path) : nullptr;
    while (path.size() > 1 && path.ends_with('/')) path.pop_back();

    return command.run("get " + io::quote(name), [&](const Client& client, Client::Stop stop) {
        check_is_free(path);
        const Revision revision = client.resolve(name, io::repair_utf8(which), stop);
        const std::string prefix = path.substr(0, path.rfind('/') + 1) + ".warren-get-";
        tree::Scratch::sweep(prefix);
        const tree::Scratch scratch(tree::Scratch::fresh_path(prefix));
        const std::string draft = scratch.path() + "/package";
        const auto fetch_into = [&](tree::Sink& sink) {
            Meter meter(sink, revision.content.bytes);
            client.get(name, revision.content.hash, bounds, meter, stop);
        };
        if (format != nullptr) {
            const io::Fd file = io::open_for_appending(draft);
            tree::BundleWriter writer([&](std::string_view bytes) { io::write_all(file.get(), bytes, path); },
                                      *format);
            fetch_into(writer);
            writer.finish();
        } else {
            tree::FolderWriter writer(draft);
            fetch_into(writer);
        }
        if (rename(draft.c_str(), path.c_str()) < 0)
            io::throw_errno(io::ExitCode::write_failed, "cannot write " + path);
        command.print(revision_event("fetched", revision).add("path", path));
    });
}

}  // namespace warren::archive
