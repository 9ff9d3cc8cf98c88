// Writes a package as one file or stream.
#pragma once

#include <exception>
#include <functional>
#include <memory>
#include <vector>

#include "tree/entry.h"

struct archive;

namespace warren::tree {

using ByteSink = std::function<void(std::string_view)>;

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
