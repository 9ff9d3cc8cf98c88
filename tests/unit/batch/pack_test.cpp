#include "warren/files/pack.h"

#include <gtest/gtest.h>

#include <fstream>

#include "warren/algo/random.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/failure.h"

namespace warren::files {
namespace {

namespace fs = std::filesystem;

class Packs : public testing::Test {
protected:
    Packs() { fs::create_directory(root_); }
    ~Packs() override { fs::remove_all(root_); }

    void make_tree(const fs::path& path, int depth) {
        if (depth == 0 || random_.one_in(3)) {
            std::ofstream(path) << io::random_hex(random_.below(3) * random_.below(300));
            return fs::permissions(path, static_cast<fs::perms>(0400 | random_.below(01000)));
        }
        fs::create_directory(path);
        for (auto left = random_.below(4); left > 0; --left)
            make_tree(path / ("-\n\xff " + std::to_string(left)), depth - 1);
    }

    // In pieces of any size.
    std::pair<std::string, std::string> bytes_and_hash(const std::string& name) {
        Packer packer(root_, name);
        std::string bytes;
        while (bytes.size() < packer.size()) bytes += packer.read(1 + random_.below(100));
        EXPECT_EQ(packer.read(1), "");
        return {bytes, packer.hash()};
    }

    bool unpacks(std::string_view bytes, const std::string& hash) try {
        fs::remove_all(root_ / "copy");
        Unpacker unpacker(root_ / "copy", Unpacker::Durability::cached);
        for (std::size_t count = 0; !bytes.empty(); bytes.remove_prefix(count))
            unpacker.write(bytes.substr(0, count = 1 + random_.below(bytes.size())));
        return unpacker.finish(hash);
    } catch (const io::BadValue&) {
        return false;
    }

    fs::path root_ = fs::temp_directory_path() / ("packs-" + io::random_hex(8));
    algo::Random random_{1};
};

TEST_F(Packs, ACopyIsEqualAndAnyDamageIsNoticed) {
    for (int round = 0; round < 100; ++round) {
        const std::string name = std::to_string(round);
        make_tree(root_ / name, 3);
        auto [bytes, hash] = bytes_and_hash(name);
        ASSERT_TRUE(unpacks(bytes, hash));
        ASSERT_EQ(bytes_and_hash("copy").first, bytes);
        ASSERT_FALSE(unpacks(bytes.substr(0, random_.below(bytes.size())), hash));
        ++bytes[random_.below(bytes.size())];
        ASSERT_FALSE(unpacks(bytes, hash));
    }
}

TEST_F(Packs, NoEntryLeadsOutOfItsFolder) {
    const auto is_taken = [&](const std::string& entry) {
        const std::string bytes = "d1ed000000000000000" + entry;
        io::Sha256 hash;
        hash.add(bytes);
        return unpacks(bytes, hash.finish());
    };
    EXPECT_TRUE(is_taken("f1a4000000000000004good"));
    EXPECT_FALSE(is_taken("f1a4000000000000004../x"));
    EXPECT_FALSE(is_taken("f1a4000000000000002/x"));
    EXPECT_FALSE(is_taken("l1a4000000000000001x"));
    EXPECT_FALSE(fs::exists(root_ / "x"));
}

TEST_F(Packs, WhatCannotBeSentWholeIsRefused) {
    std::ofstream(root_ / "log") << "first line\n";
    Packer growing(root_, "log");
    std::ofstream(root_ / "log", std::ios::app) << "second line\n";
    EXPECT_THROW(growing.read(100), io::BadValue);

    fs::create_directory(root_ / "circle");
    fs::create_directory_symlink(".", root_ / "circle/again");
    EXPECT_THROW(Packer(root_, "circle"), io::BadValue);
    ASSERT_EQ(mkfifo((root_ / "pipe").c_str(), S_IRWXU), 0);
    EXPECT_THROW(Packer(root_, "pipe"), io::BadValue);
}

}  // namespace
}  // namespace warren::files
