// What reading and writing through libarchive share.
#pragma once

#include <archive.h>
#include <archive_entry.h>

#include <clocale>
#include <string>

#include "warren/io/base/text.h"

namespace warren::tree {

// libarchive converts names to the thread's locale, and under cron that is ASCII.
class Utf8Locale {
public:
    Utf8Locale() {
        static const locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
        before_ = uselocale(utf8);
    }
    Utf8Locale(const Utf8Locale&) = delete;
    ~Utf8Locale() { uselocale(before_); }

private:
    locale_t before_;
};

inline std::string cause_in(::archive* handle) {
    const char* cause = archive_error_string(handle);
    return cause != nullptr ? std::string(io::trim(cause)) : "it ends too early";
}

}  // namespace warren::tree
