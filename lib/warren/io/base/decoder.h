// Turns a stream as editors save it into UTF-8: drops a byte-order mark, and converts UTF-16 that
// has one. Other bytes pass unchanged.
#pragma once

#include <string>
#include <string_view>

namespace warren::io {

class Decoder {
public:
    std::string feed(std::string_view bytes);
    /// What was held back at the end of the stream.
    std::string finish();

private:
    enum class Encoding { unknown, bytes, utf16_little, utf16_big };

    void detect();
    std::string convert_utf16();

    Encoding encoding_ = Encoding::unknown;
    std::string held_;
};

}  // namespace warren::io
