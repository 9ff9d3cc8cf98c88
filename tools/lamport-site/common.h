// What the subcommands share: the flags of a site, and leaving in order.
#pragma once

#include "warren/io/cli/flags.h"
#include "warren/io/loop/signals.h"
#include "warren/site/lock_manager.h"

namespace lamport {

namespace io = warren::io;
namespace site = warren::site;
namespace locks = warren::algo::locks;

/// Each of these processes is the only owner at its site.
inline constexpr site::Owner the_owner{1};

void add_site_flags(io::Flags& flags, site::Settings& settings);

/// The only operand, which must be a lock's name.
std::string lock_operand(const std::vector<std::string>& operands);

/// Runs the loop until it stops or throws, and leaves; a second stop hurries that. Then it returns the
/// status or throws the Failure. `on_left` comes if nothing of the site remains on the broker.
int run_then_leave(io::Loop& loop, site::LockManager& manager, const io::Callback& on_stopped = {},
                   const io::Callback& on_left = {}, std::optional<io::Duration> leave_timeout = {});
/// A site for one job: `start` comes once the broker is reached, and stops the loop when it is done. A
/// signal ends it with a quiet Failure.
void serve_once(const site::Settings& settings,
                const std::function<void(io::Loop&, site::LockManager&)>& start,
                site::LockManager::Handlers handlers = {});

/// For a message.
std::string_view describe(locks::effect::Lost::Why why);
std::string release_command(const site::Settings& settings, const std::string& name);

io::Object describe(const locks::Identity& who, io::Object object = {});
/// Adds the keys of a `lock` event.
io::Object describe(const site::LockStatus& status, io::Object object = {});

}  // namespace lamport
