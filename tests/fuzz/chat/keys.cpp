// Any bytes as keys on a terminal: what is entered is text, and what is drawn has no control of theirs.
#include <algorithm>
#include <cstdint>

#include "client/line_editor.h"
#include "warren/algo/invariant.h"
#include "warren/io/base/text.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    const auto controls_in = [](const std::string& text) {
        return std::count_if(text.begin(), text.end(), [](unsigned char byte) { return byte < ' '; });
    };
    chat::LineEditor editor;
    for (const char key : std::string_view(reinterpret_cast<const char*>(data), size)) {
        if (editor.press(key) == chat::LineEditor::Pressed::entered) {
            const std::string line = editor.take_line();
            WARREN_ASSERT(io::is_utf8(line) && controls_in(line) == 0);
        }
        const std::string row = editor.row(5 + size % 16);
        WARREN_ASSERT(controls_in(row) == (row.ends_with("\0338") ? 2 : 0));
    }
    return 0;
}
