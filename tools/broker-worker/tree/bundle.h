// A package as one file or stream, through libarchive: the plain tar that Warren stores and sends,
// and the tar and zip files that people make.
#pragma once

#include <exception>
#include <functional>
#include <memory>

#include "tree/inspector.h"

struct archive;

namespace warren::tree {

/// The next bytes, valid until the next call; none at the end.
using ByteSource = std::function<std::string_view()>;
using ByteSink = std::function<void(std::string_view)>;

ByteSource bytes_of(int file, std::string name);
void read_tar(const ByteSource& source, Inspector& inspector);

enum class TopFolder { strip, keep };

/// Unpacks a tar or zip file into the new `folder`, and returns the package's root there.
std::string unpack(int file, const std::string& folder, const Bounds& bounds, TopFolder top,
                   const std::stop_token& stop);

struct BundleFormat {
    std::string_view suffix;
    int format;
    int filter;
};
/// Plain tar is the first.
const std::vector<BundleFormat>& bundle_formats();

class BundleWriter final : public Sink {
public:
    explicit BundleWriter(ByteSink sink, const BundleFormat& format = bundle_formats().front());
    BundleWriter(const BundleWriter&) = delete;
    ~BundleWriter() override;

    void begin(const Entry& entry) override;
    void write(std::string_view bytes) override;
    void finish();

private:
    void check(bool succeeded);

    ByteSink sink_;
    std::exception_ptr failure_;
    std::unique_ptr<::archive, int (*)(::archive*)> handle_;
};

}  // namespace warren::tree
