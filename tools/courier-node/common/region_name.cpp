#include "common/region_name.h"

#include <utf8proc.h>

#include <cstdlib>
#include <memory>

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

}  // namespace warren::courier
