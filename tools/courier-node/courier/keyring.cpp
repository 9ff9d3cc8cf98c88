#include "courier/keyring.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <openssl/hmac.h>
#include <unistd.h>

#include <array>
#include <filesystem>

#include "warren/algo/region/state.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/file.h"
#include "warren/io/base/text.h"

namespace warren::courier {
namespace {

constexpr std::string_view secret_format = "warren-courier-secret-1 ";
constexpr std::size_t secret_bytes = 32;
constexpr std::size_t key_bytes = 16;

/// The file appears whole, and the first of two racing writers wins.
void create_secret(const std::string& folder, const std::string& path) {
    std::error_code reported_by_open;
    std::filesystem::create_directories(folder, reported_by_open);
    std::string draft = path + ".XXXXXX";
    const io::Fd file(mkostemp(draft.data(), O_CLOEXEC));
    if (!file)
        io::throw_errno(io::ExitCode::write_failed,
                        "cannot keep the courier's secret in --state-dir " + folder);
    io::write_all(file.get(), fmt::format("{}{}\n", secret_format, io::random_hex(secret_bytes)), draft);
    io::sync_file(file.get(), draft);
    if (link(draft.c_str(), path.c_str()) != 0 && errno != EEXIST) {
        io::throw_errno(io::ExitCode::write_failed, "cannot create " + path);
    }
    unlink(draft.c_str());
    io::sync_folder_of(path);
}

}  // namespace

std::string Keyring::default_folder() {
    if (const std::string given = io::environment("STATE_DIRECTORY"); !given.empty()) {
        return given.substr(0, given.find(':'));
    }
    if (const std::string base = io::environment("XDG_STATE_HOME"); !base.empty()) return base + "/warren";
    const std::string home = io::home_folder();
    if (home.empty())
        throw io::Failure(io::ExitCode::usage, "this user has no home folder; give --state-dir");
    return home + "/.local/state/warren";
}

Keyring::Keyring(const std::string& folder, const std::string& courier) {
    // A name may hold anything, so it does not become a path.
    const std::string path = fmt::format("{}/courier-{:016x}.secret", folder, algo::region::digest(courier));
    if (access(path.c_str(), F_OK) != 0) create_secret(folder, path);
    secret_ = io::read_setting(path);
    if (!secret_.starts_with(secret_format) || secret_.size() != secret_format.size() + 2 * secret_bytes) {
        throw io::Failure(io::ExitCode::no_input,
                          path + " is not a courier's secret; remove it to get a new one");
    }
    key_id_ = algo::region::KeyId{algo::region::digest(sign("seal"))};
}

std::string Keyring::key(const Region& region, const std::string& id, ParcelId parcel_id) const {
    return io::to_hex(sign(parcel_text(parcel_id) + region.key + '\0' + id).substr(0, key_bytes));
}

std::string Keyring::sign(const std::string& text) const {
    std::array<unsigned char, EVP_MAX_MD_SIZE> mac{};
    unsigned int size = 0;
    if (!HMAC(EVP_sha256(), secret_.data(), static_cast<int>(secret_.size()),
              reinterpret_cast<const unsigned char*>(text.data()), text.size(), mac.data(), &size)) {
        throw io::Failure(io::ExitCode::system, "cannot make a key: OpenSSL has no HMAC-SHA-256");
    }
    return {reinterpret_cast<const char*>(mac.data()), size};
}

}  // namespace warren::courier
