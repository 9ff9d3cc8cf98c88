#include "warren/task/log.h"

#include <algorithm>

#include "warren/io/base/text.h"

namespace warren::task {

void cut_log(std::string& log, std::size_t size) {
    constexpr std::string_view mark = "\n[... the log was too long, and is cut here ...]\n";
    constexpr std::size_t longest_character = 4;
    size = std::max(size, shortest_cut_log);
    if (log.size() <= size) return;
    const std::size_t half = (size - mark.size()) / 2 - longest_character;
    // Between characters, so that text stays text.
    const std::size_t head = io::utf8_prefix(log, half).size();
    const std::size_t tail = io::utf8_prefix(log, log.size() - half).size();
    log.replace(head, tail - head, mark);
}

}  // namespace warren::task
