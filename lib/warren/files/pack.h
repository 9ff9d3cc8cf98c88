// A file, or a folder with all that is in it, as one stream of bytes; warren-tasks(7) gives the format.
// The stream has no links and not its own name, so equal content has an equal hash wherever it lies.
//
// A fault of the content or its names throws BadValue, and one of the disk that is written another Failure.
#pragma once

#include <sys/stat.h>

#include <deque>
#include <vector>

#include "warren/files/names.h"
#include "warren/io/base/file.h"
#include "warren/io/base/sha256.h"

namespace warren::files {

inline constexpr std::uint64_t max_packed_bytes = std::uint64_t{64} << 30U;
inline constexpr std::size_t max_packed_entries = 100'000;

class Packer {
public:
    /// Lists what there is, and reads nothing yet.
    Packer(std::filesystem::path root, const std::string& name);

    /// Of the whole stream.
    [[nodiscard]] std::uint64_t size() const { return size_; }
    /// The same for the same files, for as long as none of them is changed.
    [[nodiscard]] const std::string& stamp() const { return stamp_; }

    /// Fewer only at the end.
    std::string read(std::size_t bytes);
    /// Once all is read.
    std::string hash() { return hash_.finish(); }

private:
    struct Entry {
        std::string name;
        std::filesystem::path source;
        std::string header;
        struct stat status;
    };

    void list(const std::string& name, std::size_t top_bytes, const std::filesystem::path& source);
    void read_content(const Entry& entry, std::string& bytes, std::size_t count);

    std::filesystem::path root_;
    std::deque<Entry> entries_;
    std::uint64_t size_ = 0;
    std::string stamp_;
    io::Sha256 hash_;
    io::Fd file_;
    std::uint64_t taken_ = 0;
};

class Unpacker {
public:
    enum class Durability { cached, synced };

    /// Makes `target`, which must not exist.
    Unpacker(std::filesystem::path target, Durability durability)
        : target_(std::move(target)), durability_(durability) {}

    void write(std::string_view bytes);
    /// Whether the stream was whole, and had this hash.
    [[nodiscard]] bool finish(std::string_view hash);

private:
    [[nodiscard]] std::size_t header_bytes() const;
    void take_apart(std::string_view bytes);
    void begin_entry();

    std::filesystem::path target_;
    Durability durability_;
    io::Sha256 hash_;
    std::string header_;
    std::size_t entries_ = 0;
    std::vector<std::filesystem::path> folders_;
    std::filesystem::path path_;
    io::Fd file_;
    std::uint64_t missing_ = 0;
};

}  // namespace warren::files
