#include "warren/mesh/term_file.h"

#include <fmt/core.h>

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
    std::filesystem::exists(path_, error) ? read() : write();
}

void TermFile::store(std::uint64_t term, const algo::mesh::VoteRecord& votes) {
    if (term <= term_ && votes == votes_) return;
    term_ = std::max(term_, term);
    votes_ = votes;
    if (!path_.empty()) write();
}

void TermFile::read() {
    try {
        const io::Record record = io::Record::from_json(io::read_setting(path_));
        if (record.integer("version") != term_file_version) throw io::BadValue("it is not of version 1");
        const std::int64_t term = record.integer("term").value_or(-1);
        if (term < 0 || term >= std::int64_t{1} << 52U) throw io::BadValue("it has no term");
        term_ = static_cast<std::uint64_t>(term);
        votes_.length = std::chrono::milliseconds(record.integer("lease_ms").value_or(0));
        votes_.holder = static_cast<algo::Incarnation>(record.integer("voted_for").value_or(0));
        if (votes_.length.count() < 0 || votes_.length > max_lease)
            throw io::BadValue("its lease_ms is out of range");
    } catch (const io::BadValue& bad) {
        throw io::Failure(io::ExitCode::bad_input,
                          fmt::format("cannot use {}: {}; remove it to take the term from the other nodes",
                                      path_, bad.what()));
    }
}

void TermFile::write() const {
    io::Object content;
    content.add("version", term_file_version).add("term", term_);
    content.add("voted_for", votes_.holder).add("lease_ms", votes_.length.count());
    io::replace_file(path_, content.text() + "\n");
}

}  // namespace warren::mesh
