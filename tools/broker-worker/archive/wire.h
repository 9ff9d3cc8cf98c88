// What the archive's server and client share: revisions and failures as gRPC carries them.
#pragma once

#include <array>
#include <utility>

#include "archive.grpc.pb.h"
#include "archive/revision.h"

namespace warren::archive {

/// A code that is not here means trouble with the connection.
inline constexpr std::array<std::pair<io::ExitCode, grpc::StatusCode>, 4> failure_codes{{
    {io::ExitCode::bad_input, grpc::StatusCode::INVALID_ARGUMENT},
    {io::ExitCode::said_no, grpc::StatusCode::ALREADY_EXISTS},
    {io::ExitCode::write_failed, grpc::StatusCode::FAILED_PRECONDITION},
    {io::ExitCode::try_again, grpc::StatusCode::ABORTED},
}};

inline v1::Revision to_wire(const Revision& revision) {
    v1::Revision message;
    message.set_name(revision.name);
    message.set_hash(revision.content.hash);
    message.set_number(revision.number);
    message.set_added(revision.added);
    message.set_bytes(revision.content.bytes);
    message.set_files(revision.content.files);
    message.set_title(revision.title);
    message.set_metadata(revision.content.metadata);
    return message;
}

inline Revision from_wire(const v1::Revision& message) {
    return {message.name(),
            message.number(),
            message.added(),
            message.title(),
            {message.hash(), message.bytes(), message.files(), message.metadata()}};
}

}  // namespace warren::archive
