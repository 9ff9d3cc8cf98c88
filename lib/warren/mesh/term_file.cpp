#include "warren/mesh/term_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>

#include <algorithm>
#include <filesystem>

#include "warren/io/base/bytes.h"
#include "warren/io/base/file.h"
#include "warren/io/base/text.h"
#include "warren/io/lines/record.h"

namespace warren::mesh {
namespace {

constexpr int term_file_version = 1;

}  // namespace

std::string state_path(const std::string& folder, const std::string& id, const std::string& suffix) {
    std::string name;
    for (const char byte : id) {
        const bool plain = std::isalnum(static_cast<unsigned char>(byte)) != 0 || byte == '-' || byte == '.';
        name += plain ? std::string(1, byte) : "%" + io::to_hex({&byte, 1});
    }
    return folder + "/" + name + suffix;
}

TermFile::TermFile(const std::string& folder, const std::string& id) {
    if (folder.empty()) return;
    path_ = state_path(folder, id, ".term");
    std::error_code error;
    std::filesystem::create_directories(folder, error);
    if (error) {
        throw io::Failure(io::ExitCode::write_failed,
                          fmt::format("cannot make {}: {}", folder, error.message()));
    }
    if (!std::filesystem::exists(path_, error)) {
        write();
        return;
    }
    stored_ = read();
    term_ = stored_.term;
    votes_ = stored_.votes;
}

void TermFile::store(std::uint64_t term, const algo::mesh::VoteRecord& votes) {
    if (term <= term_ && votes == votes_) return;
    term_ = std::max(term_, term);
    votes_ = votes;
    if (!path_.empty()) write();
}

TermFile::Stored TermFile::read() const {
    try {
        const io::Record record = io::Record::from_json(io::read_setting(path_));
        if (record.integer("version") != term_file_version) throw io::BadValue("it is not of version 1");
        const std::int64_t term = record.integer("term").value_or(-1);
        if (term < 0 || term >= std::int64_t{1} << 52U) throw io::BadValue("it has no term");
        algo::mesh::VoteRecord votes;
        votes.length = std::chrono::milliseconds(record.integer("lease_ms").value_or(0));
        votes.holder = static_cast<algo::Incarnation>(record.integer("voted_for").value_or(0));
        if (votes.length.count() < 0 || votes.length > max_lease)
            throw io::BadValue("its lease_ms is out of range");
        return {static_cast<std::uint64_t>(term), votes};
    } catch (const io::BadValue& bad) {
        throw io::Failure(io::ExitCode::bad_input,
                          fmt::format("cannot use {}: {}; remove it to take the term from the other nodes",
                                      path_, bad.what()));
    }
}

// Ids default to the host's name, so a node of another group may have this file too. It then holds the
// greater term and the longer lease, which is safe for both.
void TermFile::write() {
    const io::Fd folder(open(std::filesystem::path(path_).parent_path().c_str(), O_RDONLY | O_CLOEXEC));
    if (folder) flock(folder.get(), LOCK_EX);
    std::error_code error;
    const Stored found = std::filesystem::exists(path_, error) ? read() : stored_;
    if (found != stored_) others_lease_ = std::max(others_lease_, found.votes.length);
    stored_ = {std::max(term_, found.term), votes_};
    stored_.votes.length = std::max(votes_.length, others_lease_);

    io::Object content;
    content.add("version", term_file_version).add("term", stored_.term);
    content.add("voted_for", stored_.votes.holder).add("lease_ms", stored_.votes.length.count());
    io::replace_file(path_, content.text() + "\n");
}

}  // namespace warren::mesh
