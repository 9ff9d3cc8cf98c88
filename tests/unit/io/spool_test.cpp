#include "warren/io/base/spool.h"

#include <gtest/gtest.h>

#include <map>

#include "warren/algo/random.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/pieces.h"

namespace warren::io {
namespace {

std::string seeded_bytes(algo::Random& random, std::size_t size) {
    std::string bytes(size, '\0');
    for (char& byte : bytes) byte = static_cast<char>(random.next());
    return bytes;
}

TEST(Spool, GivesBackWhatItWasGivenAndKeepsToItsBound) {
    constexpr std::size_t bound = 20'000;
    algo::Random random(1);
    Spool spool("test data", bound);
    std::map<std::uint64_t, std::pair<std::string, Spool::Item>> items;
    std::size_t most_on_disk = 0;
    for (int step = 0; step < 1000; ++step) {
        const std::uint64_t place = random.below(step % 100 < 80 ? 16 : 1);
        if (step % 100 == 80) items.clear();
        if (auto earlier = items.extract(place)) {
            ASSERT_EQ(earlier.mapped().second.read(), earlier.mapped().first);
            ASSERT_EQ(std::move(earlier.mapped().second).take(), earlier.mapped().first);
        }
        const std::string bytes = seeded_bytes(random, 200 + random.below(9000));
        items.try_emplace(place, bytes, spool.put(bytes));
        std::size_t in_memory = 0;
        for (const auto& [key, item] : items) in_memory += item.second.is_on_disk() ? 0 : item.second.size();
        ASSERT_LE(in_memory, bound);
        most_on_disk = std::max(most_on_disk, spool.on_disk());
    }
    items.clear();
    EXPECT_GT(most_on_disk, bound);
    EXPECT_EQ(spool.on_disk(), 0U);
    EXPECT_FALSE(spool.failure());
}

TEST(Pieces, AreInBase64WhatTheWholeIs) {
    algo::Random random(2);
    for (const std::size_t size : {std::size_t{0}, std::size_t{1}, piece_bytes, 2 * piece_bytes + 1}) {
        const std::string bytes = seeded_bytes(random, size);
        const auto unevenly = [&, at = std::size_t{0}](std::string& text) mutable {
            const std::size_t length = random.below(5000);
            text.append(bytes, at, length);
            return (at += length) < size;
        };
        for (const Pieces& source : {pieces_of(bytes), Pieces(unevenly)}) {
            std::string text;
            for (const Pieces next = in_base64("<", source, ">"); next(text);) {
            }
            EXPECT_EQ(text, '<' + to_base64(bytes) + '>');
        }
    }
}

TEST(Abridged, TellsLongTextsApartHoweverTheyAreCut) {
    const auto abridge = [](const std::vector<std::string>& pieces) {
        Abridged whole;
        for (const std::string& piece : pieces) whole.append(piece);
        return whole.text();
    };
    const std::string start(Abridged::longest_start - 1, 'x');
    EXPECT_EQ(abridge({start, "a"}), start + 'a');
    EXPECT_EQ(abridge({start, "abc"}), abridge({start + "ab", "c"}));
    EXPECT_NE(abridge({start, "abc"}), abridge({start, "abd"}));
}

}  // namespace
}  // namespace warren::io
