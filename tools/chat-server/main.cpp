#include "subcommands.h"
#include "warren/io/flags.h"

namespace warren::chat {
namespace {

int explain(const io::Arguments& arguments) {
    io::Flags flags({
        .usage = "chat-server serve [flags]\n"
                 "chat-server connect [flags] ADDR [SPARE...]\n"
                 "chat-server ctl [flags] ADDR OP [PEER]",
        .purpose = "Chat that outlives any server, for scripts and for IRC clients.\n"
                   "Each subcommand has its own --help.",
        .example = "chat-server serve --id a --listen 7001 --irc 6667 &\n"
                   "echo 'backup done' | chat-server connect --nick cron --lines 7001",
    });
    flags.parse(arguments);
    io::throw_usage("give a subcommand: serve, connect or ctl");
}

int run(const io::Arguments& arguments) {
    return io::dispatch(arguments, {{"serve", serve}, {"connect", connect}, {"ctl", ctl}}, explain);
}

}  // namespace
}  // namespace warren::chat

int main(int argc, char** argv) {
    return warren::io::run_tool("chat-server", argc, argv, warren::chat::run);
}
