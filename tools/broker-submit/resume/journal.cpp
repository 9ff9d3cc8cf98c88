#include "resume/journal.h"

#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <utility>

#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"
#include "warren/io/lines/record.h"
#include "warren/task/queues.h"

namespace warren::submit {
namespace {

constexpr std::int64_t journal_version = 1;
constexpr std::string_view header_start = R"({"warren_journal":)";
// Tasks are confirmed nearly in order, so a number further ahead than this is damage.
constexpr std::uint64_t longest_leap = 10'000'000;

std::uint64_t number_in(std::string_view digits, int base) {
    std::uint64_t number = 0;
    const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), number, base);
    if (error != std::errc() || end != digits.data() + digits.size()) throw io::BadValue("not a number");
    return number;
}

std::string sent_line(TaskNumber task, Journal::Digest digest, Pass pass) {
    std::string line =
        fmt::format("sent {} {:016x}", static_cast<std::uint64_t>(task), static_cast<std::uint64_t>(digest));
    if (pass != Pass::first) line += fmt::format(" {}", static_cast<std::uint32_t>(pass));
    return line;
}

std::string end_line(TaskNumber task, Journal::Stage end) {
    return fmt::format("{} {}{}", end == Journal::Stage::succeeded ? "ok" : "failed",
                       static_cast<std::uint64_t>(task), end == Journal::Stage::dropped ? " dropped" : "");
}

std::vector<std::string> texts_of(const io::Record& header, std::string_view key) {
    std::vector<std::string> texts;
    for (const io::Json& item : header.json(key).value_or(io::Json()).items()) texts.push_back(item.bare());
    return texts;
}

}  // namespace

Journal::Digest Journal::digest_of(const task::Task& task) {
    // A command that has timed out may be redone with more time.
    const io::Duration timeout =
        task.command.empty() ? task.timeout.value_or(io::Duration()) : io::Duration();
    std::string fields = std::to_string(timeout.count());
    for (const std::string* field :
         {&task.id, &task.queue, &task.worker, &task.package, &task.ticket.meta, &task.data}) {
        fields += fmt::format(" {}:", field->size()) + *field;
    }
    for (const std::string& word : task.command) fields += fmt::format(" {}:", word.size()) + word;
    // By name: a file may be mended for --resume-failed, or be removed once its task is done.
    for (const task::File& file : task.files) fields += fmt::format(" <{}:", file.name.size()) + file.name;
    for (const std::string& name : task.returns) fields += fmt::format(" >{}:", name.size()) + name;
    return Digest{io::short_sha256(fields)};
}

Journal::Journal(io::Loop& loop, const std::string& path, Identity identity, IfFinished if_finished)
    : file_(loop, path), identity_(identity) {
    lock();
    std::size_t lines = 0;
    const std::string torn = file_.read_lines([&](std::string_view line) {
        try {
            ++lines == 1 || line.starts_with(header_start) ? read_header(line) : read_entry(line);
        } catch (const io::BadValue&) {
            refuse(fmt::format("line {} is damaged", lines));
        }
    });
    if (lines == 0 && !header_start.starts_with(torn.substr(0, header_start.size())))
        refuse("it is not a journal");
    file_.cut_tail(torn.size());
    has_begun_ = lines > 0 && !was_finished_;
    is_outdated_ = was_finished_ && if_finished == IfFinished::start_afresh;
    if (!is_outdated_) {
        compare(identity);
        return;
    }
    identity_ = std::move(identity);
    earlier_ = {};
    total_.reset();
}

void Journal::begin(const std::string& pooled_name) {
    if (std::exchange(has_begun_, true)) return;
    if (std::exchange(is_outdated_, false)) empty();
    io::Object header;
    header.add("warren_journal", journal_version).add("run", identity_.run).add("client", identity_.client);
    if (!pooled_name.empty()) header.add("pooled_name", pooled_name);
    if (!identity_.command.empty()) header.add("command", identity_.command);
    if (!identity_.folder.empty()) header.add("folder", io::repair_utf8(identity_.folder));
    if (!identity_.brokers.empty()) header.add("brokers", identity_.brokers);
    file_.append(header.text());
    if (total_) file_.append(fmt::format("end {}", *total_));
    file_.sync();
}

void Journal::lock() {
    struct stat status {};
    const bool locked = flock(file_.descriptor(), LOCK_EX | LOCK_NB) == 0;
    fstat(file_.descriptor(), &status);
    if (!S_ISREG(status.st_mode)) refuse("it is not a regular file");
    // Without a link it was retired between our opening and our lock.
    if (!locked || status.st_nlink == 0) {
        throw io::Failure(io::ExitCode::try_again,
                          fmt::format("the journal {} is in use by another run", file_.path()));
    }
}

void Journal::read_header(std::string_view line) {
    if (!line.starts_with(header_start)) refuse("it is not a journal");
    const io::Record header = io::Record::from_json(line);
    if (header.integer("warren_journal") != journal_version) refuse("a later release of Warren wrote it");
    was_finished_ = false;
    identity_.client = header.required_text("client");
    identity_.run = header.required_text("run");
    identity_.pooled_name = header.text("pooled_name").value_or("");
    if (!identity_.pooled_name.empty())
        io::check_name("client name", identity_.pooled_name, task::max_queue_name);
    identity_.folder = header.text("folder").value_or("");
    identity_.command = texts_of(header, "command");
    identity_.brokers = texts_of(header, "brokers");
}

void Journal::compare(const Identity& wanted) const {
    if (wanted.client != identity_.client) {
        refuse(identity_.client.empty()
                   ? "its batch was started without --client"
                   : "its batch was started with --client " + io::quote(identity_.client));
    }
    // JSON holds only UTF-8. The tasks' digests tell apart what that does not.
    const auto [was, is] =
        std::ranges::mismatch(identity_.command, wanted.command, {}, io::repair_utf8, io::repair_utf8);
    if (was != identity_.command.end() || is != wanted.command.end()) {
        refuse_batch(fmt::format("another command (word {} was {}, and is now {})",
                                 is - wanted.command.begin() + 1,
                                 was == identity_.command.end() ? "missing" : io::quote(*was),
                                 is == wanted.command.end() ? "missing" : io::quote(*is)));
    }
    if (io::repair_utf8(identity_.folder) != io::repair_utf8(wanted.folder))
        refuse_batch(fmt::format("another folder (it was {})", io::shell_line({identity_.folder})));
    // No error: one broker may have many addresses, and a batch may move to another.
    const auto& brokers = identity_.brokers;
    if (!brokers.empty() && std::ranges::find_first_of(brokers, wanted.brokers) == brokers.end() &&
        std::ranges::count(earlier_, Stage::succeeded, &Earlier::stage) > 0) {
        io::warn(
            fmt::format("the journal {} was begun on the broker {}; what succeeded there is not run here",
                        file_.path(), brokers.front()));
    }
}

void Journal::read_entry(std::string_view line) {
    if (io::trim(line).empty()) return;
    was_finished_ = io::trim(line) == "finished";
    if (was_finished_) return;
    const std::vector<std::string_view> words = io::split(io::trim(line), ' ');
    const std::uint64_t number = number_in(words.size() > 1 ? words[1] : "", 10);
    if (words[0] == "end") {
        total_ = number;
        return;
    }
    if (number == 0 || number > earlier_.size() + longest_leap) throw io::BadValue("no such task");
    if (number > earlier_.size()) earlier_.resize(number);
    Earlier& task = earlier_[number - 1];
    if (words[0] == "sent" && (words.size() == 3 || words.size() == 4)) {
        const auto pass = static_cast<Pass>(words.size() == 4 ? number_in(words[3], 10) : 0);
        task = {Digest{number_in(words[2], 16)}, pass, Stage::sent};
    } else if ((words[0] == "ok" || words[0] == "failed") && task.stage != Stage::unsent) {
        task.stage = words[0] == "ok" ? Stage::succeeded : Stage::failed;
        if (words.back() == "dropped") task.stage = Stage::dropped;
    } else {
        throw io::BadValue("no such entry");
    }
}

Journal::Earlier Journal::check(TaskNumber task, Digest digest,
                                const std::function<std::string()>& describe) const {
    const auto number = static_cast<std::uint64_t>(task);
    if (total_ && number > *total_)
        refuse_input(fmt::format("that had only {} tasks, and now comes {}", *total_, describe()));
    if (number > earlier_.size()) return {};
    const Earlier& earlier = earlier_[number - 1];
    if (earlier.stage != Stage::unsent && earlier.digest != digest)
        refuse_input(fmt::format("task {} differs, or its queue or paths do: {}", number, describe()));
    return earlier;
}

void Journal::check_end(std::uint64_t tasks) const {
    if (tasks < total_.value_or(earlier_.size()))
        refuse_input(fmt::format("this ends after {} tasks", tasks));
}

void Journal::note_end(std::uint64_t tasks) {
    check_end(tasks);
    if (!std::exchange(total_, tasks) && has_begun_) file_.append(fmt::format("end {}", tasks));
}

void Journal::note_sent(TaskNumber task, Digest digest, Pass pass) {
    file_.append(sent_line(task, digest, pass));
}

void Journal::note_reported(TaskNumber task, Stage end, io::Callback when_safe) {
    file_.append(end_line(task, end));
    file_.when_synced(std::move(when_safe));
}

std::string Journal::label_for(TaskNumber task, Digest digest, Pass pass, Stage end) {
    return sent_line(task, digest, pass) + ',' + end_line(task, end);
}

bool Journal::note_printed(std::string_view label) try {
    const std::vector<std::string_view> lines = io::split(label, ',');
    const std::vector<std::string_view> words = io::split(lines.front(), ' ');
    if (lines.size() != 2 || words.size() < 3) throw io::BadValue("no label");
    const std::uint64_t number = number_in(words[1], 10);
    const Earlier known = number - 1 < earlier_.size() ? earlier_[number - 1] : Earlier();
    const auto pass = static_cast<Pass>(words.size() > 3 ? number_in(words[3], 10) : 0);
    // A dropped task is sent again in the same pass.
    const bool is_open = known.stage <= Stage::sent || known.stage == Stage::dropped;
    if (pass < known.pass || (pass == known.pass && !is_open) || was_finished_) return false;
    for (const std::string_view line : lines) {
        read_entry(line);
        file_.append(line);
    }
    return true;
} catch (const io::BadValue&) {
    refuse("its transcript is damaged");
}

void Journal::note_finished() {
    file_.append("finished");
    file_.sync();
}

void Journal::retire() {
    if (is_outdated_) return;
    // Emptied first: the name may be a link, or in a folder that we may not change.
    empty();
    unlink(file_.path().c_str());
}

void Journal::empty() {
    if (ftruncate(file_.descriptor(), 0) < 0)
        io::throw_errno(io::ExitCode::write_failed, "cannot retire " + file_.path());
    io::sync_file(file_.descriptor(), file_.path());
}

void Journal::refuse(std::string_view why) const {
    throw io::Failure(io::ExitCode::bad_input,
                      fmt::format("cannot use the journal {}: {}", file_.path(), why));
}

void Journal::refuse_input(std::string_view difference) const {
    refuse_batch(fmt::format("other input ({})", difference));
}

void Journal::refuse_batch(std::string_view difference) const {
    refuse(was_finished_
               ? fmt::format("it belongs to a batch with {}; to start afresh, leave out --resume-failed",
                             difference)
               : fmt::format("it belongs to an unfinished batch with {}; finish that batch, or cancel it and "
                             "remove the journal",
                             difference));
}

}  // namespace warren::submit
