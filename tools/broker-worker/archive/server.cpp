#include "archive/server.h"

#include "archive/wire.h"
#include "tree/folder.h"
#include "warren/io/base/tool.h"

namespace warren::archive {
namespace {

// After the tar's end come only its padding and the hash.
constexpr int most_trailing_pieces = 16;

grpc::Status status_for(const io::Failure& failure) {
    if (failure.code() == io::ExitCode::write_failed) io::warn(failure.what());
    for (const auto& [exit_code, code] : failure_codes) {
        if (failure.code() == exit_code) return {code, failure.what()};
    }
    io::warn(failure.what());
    return {grpc::StatusCode::UNAVAILABLE, failure.what()};
}

class ArchiveService final : public v1::Archive::Service {
public:
    using Context = grpc::ServerContext;
    using Change = Server::Change;

    ArchiveService(Store& store, const io::Protection& protection, Server::Observer observer)
        : store_(store), authenticator_(protection), observer_(std::move(observer)) {}

    grpc::Status Add(Context* context, grpc::ServerReader<v1::Piece>* reader, v1::Revision* reply) override {
        return answer(*context, [&] {
            v1::Piece piece;
            const auto read = [&] {
                if (!reader->Read(&piece)) throw tree::Stopped();
            };
            read();
            const std::string name = piece.name();
            std::string data;
            const auto next_data = [&] {
                while (piece.data().empty() && piece.hash().empty()) read();
                data = std::exchange(*piece.mutable_data(), {});
                return std::string_view(data);
            };
            const auto last_hash = [&] {
                for (int count = 0; count < most_trailing_pieces && piece.hash().empty(); ++count) read();
                return piece.hash();
            };
            *reply = noted(Change::added, store_.add(name, next_data, last_hash));
        });
    }

    grpc::Status Get(Context* context, const v1::Query* query,
                     grpc::ServerWriter<v1::Piece>* writer) override {
        return answer(*context, [&] {
            const Revision revision = store_.find(query->name(), query->revision());
            const io::Fd content = store_.open_content(revision);
            observer_(Change::fetched, revision);
            v1::Piece piece;
            tree::read_blocks(content.get(), revision.name, [&](std::string_view bytes) {
                piece.mutable_data()->assign(bytes);
                if (!writer->Write(piece)) throw tree::Stopped();
            });
        });
    }

    grpc::Status Resolve(Context* context, const v1::Query* query, v1::Revision* reply) override {
        return answer(*context, [&] { *reply = to_wire(store_.find(query->name(), query->revision())); });
    }

    grpc::Status List(Context* context, const v1::Query* query,
                      grpc::ServerWriter<v1::Revision>* writer) override {
        return answer(*context, [&] {
            std::string damage;
            for (const std::string& name : store_.names()) {
                try {
                    if (name.starts_with(query->name()) && !writer->Write(to_wire(store_.find(name)))) return;
                } catch (const NotFound&) {
                    // It was removed meanwhile.
                } catch (const io::BadValue& error) {
                    damage = error.what();
                }
            }
            if (!damage.empty()) throw io::BadValue(damage);
        });
    }

    grpc::Status Info(Context* context, const v1::Query* query,
                      grpc::ServerWriter<v1::Revision>* writer) override {
        return answer(*context, [&] {
            std::vector<Revision> history = store_.history(query->name());
            history.back().content.metadata = store_.metadata(history.back());
            for (const Revision& revision : history) writer->Write(to_wire(revision));
        });
    }

    grpc::Status Rename(Context* context, const v1::Renaming* renaming, v1::Revision* reply) override {
        return answer(*context, [&] {
            *reply = noted(Change::renamed, store_.rename(renaming->from(), renaming->to()));
        });
    }

    grpc::Status Remove(Context* context, const v1::Query* query, v1::Revision* reply) override {
        return answer(*context, [&] { *reply = noted(Change::removed, store_.remove(query->name())); });
    }

private:
    grpc::Status answer(const Context& context, const std::function<void()>& work) {
        grpc::Status admitted = authenticator_.admit(context);
        try {
            if (admitted.ok()) work();
            return admitted;
        } catch (const NotFound& failure) {
            return {grpc::StatusCode::NOT_FOUND, failure.what()};
        } catch (const io::Failure& failure) {
            return status_for(failure);
        }
    }

    v1::Revision noted(Change change, const Revision& revision) {
        observer_(change, revision);
        return to_wire(revision);
    }

    Store& store_;
    rpc::Authenticator authenticator_;
    Server::Observer observer_;
};

}  // namespace

Server::Server(Store& store, const io::Address& address, const io::Protection& protection, Observer observer)
    : service_(std::make_unique<ArchiveService>(store, protection, std::move(observer))),
      server_(address, protection, *service_) {}

Server::~Server() = default;

}  // namespace warren::archive
