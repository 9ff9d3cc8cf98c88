#include "warren/mesh/term_file.h"

#include <fmt/core.h>

#include <filesystem>

#include "warren/io/base/bytes.h"
#include "warren/io/base/file.h"
#include "warren/io/base/text.h"
#include "warren/io/lines/record.h"

namespace warren::mesh {
namespace {

constexpr int term_file_version = 1;

std::string term_file_name(const std::string& id) {
    std::string name;
    for (const char byte : id) {
        const bool plain = std::isalnum(static_cast<unsigned char>(byte)) != 0 || byte == '-' || byte == '.';
        name += plain ? std::string(1, byte) : "%" + io::to_hex({&byte, 1});
    }
    return name + ".term";
}

std::uint64_t read_term(const std::string& path) {
    try {
        const io::Record record = io::Record::from_json(io::read_setting(path));
        if (record.integer("version") != term_file_version) throw io::BadValue("it is not of version 1");
        const std::int64_t term = record.integer("term").value_or(-1);
        if (term < 0 || term >= std::int64_t{1} << 52U) throw io::BadValue("it has no term");
        return static_cast<std::uint64_t>(term);
    } catch (const io::BadValue& bad) {
        throw io::Failure(io::ExitCode::bad_input,
                          fmt::format("cannot use {}: {}; remove it to take the term from the other nodes",
                                      path, bad.what()));
    }
}

}  // namespace

TermFile::TermFile(const std::string& folder, const std::string& id) {
    if (folder.empty()) return;
    path_ = folder + "/" + term_file_name(id);
    std::error_code error;
    std::filesystem::create_directories(folder, error);
    if (error) {
        throw io::Failure(io::ExitCode::write_failed,
                          fmt::format("cannot make {}: {}", folder, error.message()));
    }
    if (std::filesystem::exists(path_, error)) {
        term_ = read_term(path_);
    } else {
        store(0);
    }
}

void TermFile::store(std::uint64_t term) {
    term_ = term;
    if (path_.empty()) return;
    io::replace_file(path_, io::Object().add("version", term_file_version).add("term", term).text() + "\n");
}

}  // namespace warren::mesh
