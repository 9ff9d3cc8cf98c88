#include "common/region_name.h"

#include <fmt/core.h>
#include <utf8proc.h>

#include <cstdlib>
#include <memory>

#include "warren/algo/fnv.h"
#include "warren/amqp/options.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"

namespace warren::courier {

Region Region::parse(std::string_view spelling) {
    const std::string name(io::trim(spelling));
    io::check_name("region", name, max_name_bytes);
    const std::unique_ptr<utf8proc_uint8_t, void (*)(void*)> folded(
        utf8proc_NFKC_Casefold(reinterpret_cast<const utf8proc_uint8_t*>(name.c_str())), std::free);
    if (!folded) throw io::BadValue("the region " + io::quote(name) + " is not valid Unicode");
    // Folding turns the other kinds of space into plain ones.
    const std::string key(io::trim(reinterpret_cast<const char*>(folded.get())));
    amqp::check_name("region", key, max_name_bytes);
    return {name, key};
}

std::string Region::archive() const {
    // A stream's name must fit the broker's file names, and the region's own may only just do so.
    constexpr std::size_t longest = 64;
    const std::string prefix = "warren.region.ENDED.";
    if (key.size() <= longest) return prefix + key;
    return fmt::format("{}{}.{:016X}", prefix, io::utf8_prefix(key, longest / 2), algo::fnv1a({key}));
}

}  // namespace warren::courier
