#include "subcommands.h"
#include "warren/io/cli/flags.h"

namespace warren::chat {
namespace {

int run(const io::Arguments& arguments) {
    const io::Flags::Help help{.usage =
                                   "chat-server serve [flags]\n"
                                   "chat-server send [flags] ADDR... [-- TEXT]\n"
                                   "chat-server connect [flags] ADDR [SPARE...]\n"
                                   "chat-server ctl [flags] ADDR OP [PEER]",
                               .purpose =
                                   "Chat that outlives any server, for scripts and for IRC clients.\n"
                                   "Each subcommand has its own --help.",
                               .example =
                                   "chat-server serve --id a --listen 7001 --irc 6667 &\n"
                                   "chat-server send --room alerts 7001 -- 'backup failed'"};
    return io::dispatch(arguments, {{"serve", serve}, {"send", send}, {"connect", connect}, {"ctl", ctl}},
                        help);
}

}  // namespace
}  // namespace warren::chat

int main(int argc, char** argv) {
    return warren::io::run_tool("chat-server", argc, argv, warren::chat::run);
}
