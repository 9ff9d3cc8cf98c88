#include "results/result_file.h"

#include "results/result_line.h"

namespace warren::submit {

ResultFile::ResultFile(io::Loop& loop, const std::string& path)
    : file_(loop, path, io::LineFile::Content::events) {
    file_.read_abridged([&](const io::Abridged& abridged) {
        const std::string line = abridged.text();
        const std::string_view identity = identity_of(line);
        earlier_.insert(identity);
        const std::string_view rest = std::string_view(line).substr(identity.size());
        if (!rest.empty() && !rest.starts_with(R"(,"status":"OK")")) failures_.insert(identity);
    });
}

}  // namespace warren::submit
