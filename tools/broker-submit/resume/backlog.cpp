#include "resume/backlog.h"

#include <utility>

namespace warren::submit {
namespace {

[[noreturn]] void throw_backlog_failure() {
    io::throw_errno(io::ExitCode::write_failed, "cannot keep waiting tasks in TMPDIR");
}

}  // namespace

void Backlog::push(const Item& item) {
    if (!file_) file_.reset(fdopen(io::open_nameless("waiting tasks").release(), "w+"));
    const std::string body = task::encode(item.task);
    const Head head{item.number, item.digest, static_cast<std::uint64_t>(item.pass), body.size()};
    // Each head is read one task ahead, so the first need not be written.
    if (size_++ == 0) first_ = head;
    if (!file_ || (size_ > 1 && std::fwrite(&head, sizeof head, 1, file_.get()) != 1) ||
        std::fwrite(body.data(), body.size(), 1, file_.get()) != 1)
        throw_backlog_failure();
}

Backlog::Item Backlog::pop() {
    if (!std::exchange(is_reading_, true) && std::fseek(file_.get(), 0, SEEK_SET) != 0)
        throw_backlog_failure();
    std::string body(first_.bytes, '\0');
    read(body.data(), body.size());
    Item item{first_.number, first_.digest, static_cast<Pass>(first_.pass), task::decode_task(body).value()};
    if (--size_ > 0) read(&first_, sizeof first_);
    return item;
}

void Backlog::read(void* target, std::size_t bytes) {
    if (std::fread(target, bytes, 1, file_.get()) != 1) throw_backlog_failure();
}

}  // namespace warren::submit
