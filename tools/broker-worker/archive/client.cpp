#include "archive/client.h"

#include <fmt/core.h>
#include <grpcpp/channel.h>

#include "archive/wire.h"
#include "tree/bundle_writer.h"

namespace warren::archive {
namespace {

constexpr std::chrono::milliseconds stop_check_period(50);

v1::Query query_for(const std::string& name, const std::string& which = {}) {
    v1::Query query;
    query.set_name(name);
    query.set_revision(which);
    return query;
}

// The hash becomes a path in a worker's cache.
Revision checked(const v1::Revision& message) {
    if (!io::is_hash(message.hash())) throw io::BadValue("the archive named a revision that is no hash");
    return from_wire(message);
}

}  // namespace

struct Client::Stub {
    v1::Archive::Stub archive;
};

class Client::Call {
public:
    Call(const Client& client, io::Duration timeout, Stop stop)
        : client_(client.client_),
          context_(client_.context(timeout)),
          stop_(stop),
          on_stop_(stop, [this] { context_->TryCancel(); }) {}

    [[nodiscard]] grpc::ClientContext* context() const { return context_.get(); }

    void check(const grpc::Status& status) const {
        if (status.ok()) return;
        tree::check_stop(stop_);
        if (status.error_code() == grpc::StatusCode::NOT_FOUND) throw NotFound(status.error_message());
        if (status.error_code() == grpc::StatusCode::INVALID_ARGUMENT)
            throw io::BadValue(status.error_message());
        const io::Failure failure = client_.failure("the archive", status);
        for (const auto& [exit_code, code] : failure_codes) {
            if (status.error_code() == code) throw io::Failure(exit_code, failure.what());
        }
        const bool is_odd =
            failure.code() == io::ExitCode::said_no || failure.code() == io::ExitCode::bad_input;
        throw io::Failure(is_odd ? io::ExitCode::unreachable : failure.code(), failure.what());
    }

    void read_all(grpc::ClientReader<v1::Revision>& reader,
                  const std::function<void(const Revision&)>& take) const {
        for (v1::Revision message; reader.Read(&message);) take(checked(message));
        check(reader.Finish());
    }

private:
    const rpc::Client& client_;
    std::unique_ptr<grpc::ClientContext> context_;
    std::stop_token stop_;
    std::stop_callback<std::function<void()>> on_stop_;
};

io::Address parse_archive_address(std::string_view text) {
    constexpr std::string_view scheme = "grpc://";
    if (text.starts_with(scheme)) text.remove_prefix(scheme.size());
    if (text.ends_with('/')) text.remove_suffix(1);
    return io::Address::parse(text);
}

Client::Client(const io::Address& address, const io::Protection& protection, Deadlines deadlines)
    : address_(address),
      deadlines_(deadlines),
      client_(address, protection),
      stub_(new Stub{{client_.channel()}}) {}

Client::~Client() = default;

void Client::connect(io::Duration timeout, Stop stop) const {
    grpc::Channel& channel = *client_.channel();
    const io::Instant give_up = io::Clock::now() + timeout;
    for (auto state = channel.GetState(true); state != GRPC_CHANNEL_READY; state = channel.GetState(true)) {
        // The call that follows fails at once, and with the cause.
        if (state == GRPC_CHANNEL_TRANSIENT_FAILURE) return;
        tree::check_stop(stop);
        if (io::Clock::now() >= give_up) {
            throw io::Failure(io::ExitCode::unreachable,
                              fmt::format("the archive at {} did not answer within {}", address_.text(),
                                          io::format_duration(timeout)));
        }
        channel.WaitForStateChange(state, std::chrono::system_clock::now() + stop_check_period);
    }
}

Revision Client::add(const std::string& name, const std::function<std::string(const tree::ByteSink&)>& pack,
                     Stop stop) const {
    const Call call(*this, deadlines_.transfer, stop);
    v1::Revision reply;
    const auto writer = stub_->archive.Add(call.context(), &reply);
    v1::Piece piece;
    const auto send = [&] {
        if (writer->Write(piece)) return piece.Clear();
        call.check(writer->Finish());
        throw io::Failure(io::ExitCode::unreachable, "the archive ended the transfer early");
    };
    piece.set_name(name);
    const std::string hash = pack([&](std::string_view bytes) {
        piece.mutable_data()->assign(bytes);
        send();
    });
    piece.set_hash(hash);
    writer->WriteLast(piece, {});
    call.check(writer->Finish());
    return checked(reply);
}

void Client::get(const std::string& name, const std::string& hash, const tree::Bounds& bounds,
                 tree::Sink& sink, Stop stop) const {
    const Call call(*this, deadlines_.transfer, stop);
    const auto reader = stub_->archive.Get(call.context(), query_for(name, hash));
    v1::Piece piece;
    bool ended = false;
    // A broken connection must not pass for a short tar, which would be damage.
    const auto next_data = [&]() -> std::string_view {
        if (!ended && reader->Read(&piece)) return piece.data();
        if (!std::exchange(ended, true)) call.check(reader->Finish());
        return {};
    };
    tree::Inspector inspector(bounds, &sink, stop);
    tree::read_tar(next_data, inspector);
    check_hash(inspector.finish(), hash);
}

Revision Client::resolve(const std::string& name, const std::string& which, Stop stop) const {
    const Call call(*this, deadlines_.question, stop);
    v1::Revision reply;
    call.check(stub_->archive.Resolve(call.context(), query_for(name, which), &reply));
    return checked(reply);
}

void Client::list(const std::string& prefix, const std::function<void(const Revision&)>& take,
                  Stop stop) const {
    const Call call(*this, deadlines_.transfer, stop);
    call.read_all(*stub_->archive.List(call.context(), query_for(prefix)), take);
}

std::vector<Revision> Client::info(const std::string& name, Stop stop) const {
    const Call call(*this, deadlines_.question, stop);
    std::vector<Revision> history;
    call.read_all(*stub_->archive.Info(call.context(), query_for(name)),
                  [&](const Revision& revision) { history.push_back(revision); });
    if (history.empty()) throw io::BadValue("the archive named no revision");
    return history;
}

Revision Client::rename(const std::string& from, const std::string& to, Stop stop) const {
    const Call call(*this, deadlines_.question, stop);
    v1::Renaming renaming;
    renaming.set_from(from);
    renaming.set_to(to);
    v1::Revision reply;
    call.check(stub_->archive.Rename(call.context(), renaming, &reply));
    return from_wire(reply);
}

Revision Client::remove(const std::string& name, Stop stop) const {
    const Call call(*this, deadlines_.question, stop);
    v1::Revision reply;
    call.check(stub_->archive.Remove(call.context(), query_for(name), &reply));
    return from_wire(reply);
}

}  // namespace warren::archive
