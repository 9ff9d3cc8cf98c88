// Where a courier's keys come from: one random secret in a file of its own. Each key is an HMAC
// under it, so a restarted courier can repeat a key that is written down nowhere.
#pragma once

#include <string>

#include "common/messages.h"

namespace warren::courier {

class Keyring {
public:
    /// $STATE_DIRECTORY, else warren in $XDG_STATE_HOME or ~/.local/state.
    static std::string default_folder();

    /// Makes the folder and the secret if they are missing. Throws Failure.
    Keyring(const std::string& folder, const std::string& courier);

    [[nodiscard]] algo::region::KeyId key_id() const { return key_id_; }
    [[nodiscard]] std::string key(const Region& region, const std::string& id, ParcelId parcel_id) const;

private:
    [[nodiscard]] std::string sign(const std::string& text) const;

    std::string secret_;
    algo::region::KeyId key_id_{};
};

}  // namespace warren::courier
