#include "warren/io/cli/dispatch.h"

#include "warren/io/base/standard_error.h"
#include "warren/io/base/tool.h"
#include "warren/io/loop/signals.h"

namespace warren::io {
namespace {

void make_failed_writes_errors() {
    inherited_signal_mask();
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGPIPE);
    sigaddset(&blocked, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &blocked, nullptr);
}

int status_from(EntryPoint entry, const Arguments& arguments) {
    try {
        return entry(arguments);
    } catch (const Failure& failure) {
        if (*failure.what() != '\0') warn(failure.what());
        return status_of(failure.code());
    } catch (const std::exception& error) {
        warn(error.what());
        return status_of(ExitCode::system);
    }
}

}  // namespace

int dispatch(const Arguments& arguments, std::initializer_list<Subcommand> subcommands,
             const std::function<int(const Arguments&)>& otherwise) {
    for (const Subcommand& subcommand : subcommands) {
        if (!arguments.empty() && arguments.front() == subcommand.name) {
            enter_subcommand(subcommand.name);
            return subcommand.entry({arguments.begin() + 1, arguments.end()});
        }
    }
    return otherwise(arguments);
}

int run_tool(std::string_view name, int argc, char** argv, EntryPoint entry) {
    set_tool_name(name);
    make_failed_writes_errors();
    const int status = status_from(entry, {argv + 1, argv + argc});
    flush_standard_error();
    // A shell ends its loop or script on Ctrl-C only if the command died of it. It sees the same status.
    for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT}) {
        if (status == status_of_signal(number) && has_received(number)) die_by(number);
    }
    return status;
}

}  // namespace warren::io
