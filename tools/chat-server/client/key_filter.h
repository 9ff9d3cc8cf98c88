// What a terminal sends, reduced to text and the few keys that edit a line.
//
// libedit types the tail of an escape sequence that it does not know into the line, drops tabs, and has
// keys that replace the line or repeat a letter. Each of those would change what a person says.
#pragma once

#include <string>
#include <string_view>

namespace warren::chat {

class KeyFilter {
public:
    /// The keys that these bytes complete, as UTF-8. Bytes that are not UTF-8 are read as Latin-1.
    std::string feed(std::string_view bytes);

private:
    std::string press(char byte);
    std::string continue_escape(char byte);
    std::string take_letter();

    /// An escape sequence that has begun, from its ESC on.
    std::string escape_;
    /// The bytes of a letter that has begun.
    std::string letter_;
};

}  // namespace warren::chat
