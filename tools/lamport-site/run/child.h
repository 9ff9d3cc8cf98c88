// The command of a `run`, nested or not: how it starts, which signals it gets, and what its end means.
#pragma once

#include "run/options.h"
#include "warren/io/loop/signals.h"

namespace lamport {

std::vector<int> passed_signals();
/// Before the command starts and after it ends, a signal ends us unless our caller had it ignored.
void pass_on(io::Signal signal, io::Guard& guard, io::Loop& loop);

io::Launch launch_for(const RunOptions& options, locks::Token token, locks::Slot slot);

/// Stored with a key of --once, to notice two jobs that have chosen the same key.
std::string command_digest(const RunOptions& options);
/// The run is skipped. Warns if `done_by` is the digest of another command.
void report_skip(const RunOptions& options, const std::string& done_by);

/// Also warns of all that went wrong around the command.
warren::algo::Outcome judge_and_report(const io::Exit& exit, const RunOptions& options);
/// Of a command that ended by itself, or by a signal that was passed on.
locks::Ending ending_of(const io::Exit& exit);
/// Our exit status for it. A command that was interrupted may exit with 0 from a trap, and is not done.
int status_for(const locks::Ending& ending, const RunOptions& options);

}  // namespace lamport
