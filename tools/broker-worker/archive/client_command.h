// What the archive's clients share: their flags, the ADDRESS operand, and leaving on a signal.
#pragma once

#include "archive/client.h"
#include "warren/io/cli/flags.h"

namespace warren::archive {

class ClientCommand {
public:
    using Work = std::function<void(const Client&, const std::stop_token&)>;

    explicit ClientCommand(io::Flags::Help help);

    io::Flags& flags() { return flags_; }
    /// Returns the operands after ADDRESS, of which there must be from `least` to `most`.
    std::vector<std::string> parse(const io::Arguments& arguments, std::size_t least, std::size_t most);
    /// A signal stops the work, which so removes what it has made. `what` reads after "cannot".
    int run(const std::string& what, const Work& work) const;
    void print(const io::Object& event) const { io::print(event, style_); }

private:
    io::Flags flags_;
    io::Address address_;
    io::Protection protection_;
    Client::Deadlines deadlines_;
    io::Duration connect_timeout_ = std::chrono::seconds(5);
    io::Style style_ = io::Style::json;
};

}  // namespace warren::archive
