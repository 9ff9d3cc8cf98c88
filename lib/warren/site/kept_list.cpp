#include "warren/site/kept_list.h"

#include "warren/io/base/text.h"

namespace warren::site {
namespace {

constexpr std::size_t max_kept_names = 10'000;
/// No name has it.
constexpr char name_separator = '\0';

}  // namespace

KeptList::KeptList(BrokerLink& link, std::optional<std::string> name, Done done)
    : name_(std::move(name)),
      done_(std::move(done)),
      transaction_(link, link.kept_list(), std::bind_front(&KeptList::on_read, this)) {
    transaction_.make_queue_and_begin();
}

void KeptList::on_read(const std::vector<std::string>& bodies) {
    std::set<std::string> names;
    for (const std::string& body : bodies) {
        for (const std::string_view name : io::split(body, name_separator)) {
            if (!name.empty() && name.size() <= max_lock_name_bytes && io::is_utf8(name)) names.emplace(name);
        }
    }
    const bool grows = name_ && names.size() < max_kept_names && names.insert(*name_).second;
    const auto finish = [this, names] { std::exchange(done_, {})(names); };
    if (!bodies.empty() && !grows && !transaction_.counts_deliveries()) return finish();
    std::string body;
    for (const std::string& name : names) body += name + name_separator;
    const auto write = [this, body, finish] { transaction_.replace(body, finish); };
    bodies.empty() ? transaction_.save_new_queue(write) : write();
}

}  // namespace warren::site
