#include "packages/repository.h"

#include <fmt/core.h>

#include "archive/client.h"
#include "archive/store.h"
#include "packages/folder_repository.h"
#include "tree/folder.h"

namespace warren::worker {
namespace {

// What is neither an answer about the package nor our own disk's fault says nothing about the task.
template <typename Question>
auto ask_archive(const Question& question) {
    try {
        return question();
    } catch (const io::Failure& failure) {
        const io::ExitCode code = failure.code();
        if (code == io::ExitCode::said_no || code == io::ExitCode::bad_input ||
            code == io::ExitCode::write_failed)
            throw;
        throw Unavailable(failure.what());
    }
}

class ArchiveRepository : public Repository {
public:
    explicit ArchiveRepository(const tree::Bounds& bounds) : bounds_(bounds) {}

    std::string resolve(const std::string& name, const std::stop_token& stop) final {
        return ask_archive([&] { return newest(name, stop).content.hash; });
    }

    std::string fetch(const std::string& name, const std::string& hash, const std::string& folder,
                      const std::stop_token& stop) final {
        tree::FolderWriter writer(folder);
        try {
            ask_archive([&] { read(name, hash, writer, stop); });
        } catch (const archive::NotFound&) {
            throw Unavailable("");
        }
        return folder;
    }

protected:
    virtual archive::Revision newest(const std::string& name, const std::stop_token& stop) = 0;
    virtual void read(const std::string& name, const std::string& hash, tree::Sink& sink,
                      const std::stop_token& stop) = 0;

    tree::Bounds bounds_;
};

class ServedArchive final : public ArchiveRepository {
public:
    ServedArchive(const io::Address& address, const io::Protection& protection, const tree::Bounds& bounds)
        : ArchiveRepository(bounds), client_(address, protection, {}) {}

private:
    archive::Revision newest(const std::string& name, const std::stop_token& stop) override {
        return client_.resolve(name, {}, stop);
    }

    void read(const std::string& name, const std::string& hash, tree::Sink& sink,
              const std::stop_token& stop) override {
        client_.get(name, hash, bounds_, sink, stop);
    }

    archive::Client client_;
};

class LocalArchive final : public ArchiveRepository {
public:
    LocalArchive(const std::string& folder, const tree::Bounds& bounds)
        : ArchiveRepository(bounds), store_(folder) {}

private:
    archive::Revision newest(const std::string& name, const std::stop_token&) override {
        return store_.find(name);
    }

    void read(const std::string& name, const std::string& hash, tree::Sink& sink,
              const std::stop_token& stop) override {
        const io::Fd content = store_.open_content(store_.find(name, hash));
        tree::Inspector inspector(bounds_, &sink, stop);
        tree::read_tar(tree::bytes_of(content.get(), name), inspector);
        archive::check_hash(inspector.finish(), hash);
    }

    archive::StoreReader store_;
};

}  // namespace

std::unique_ptr<Repository> Repository::open(const std::string& location, const io::Protection& protection,
                                             const tree::Bounds& bounds) {
    if (location.starts_with("grpc://"))
        return std::make_unique<ServedArchive>(archive::parse_archive_address(location), protection, bounds);
    if (archive::StoreReader::is_store(location)) return std::make_unique<LocalArchive>(location, bounds);
    struct stat status {};
    if (stat(location.c_str(), &status) < 0 || !S_ISDIR(status.st_mode)) {
        throw io::Failure(io::ExitCode::no_input,
                          fmt::format("--repository {} is no folder; an archive is written grpc://HOST:PORT",
                                      io::quote(location)));
    }
    return std::make_unique<FolderRepository>(location, bounds);
}

}  // namespace warren::worker
