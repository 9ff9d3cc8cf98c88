#include "warren/mesh/framing.h"

#include <gtest/gtest.h>

#include "warren/io/base/failure.h"

namespace warren::mesh {
namespace {

TEST(FrameReader, GivesTheSameFramesHoweverTheBytesArrive) {
    const std::string large(300, 'x');
    const std::string stream = frame_header(2) + "hi" + frame_header(ping_length) + frame_header(0) +
                               frame_header(300) + large + frame_header(pong_length);
    for (std::size_t piece = 1; piece <= stream.size(); ++piece) {
        FrameReader reader(300);
        std::vector<std::string> items;
        for (std::size_t offset = 0; offset < stream.size(); offset += piece) {
            reader.append(stream.substr(offset, piece));
            while (const auto item = reader.next()) {
                const char* signal = item->kind == FrameReader::Kind::ping ? "ping" : "pong";
                items.emplace_back(item->kind == FrameReader::Kind::frame ? item->bytes : signal);
            }
        }
        ASSERT_EQ(items, (std::vector<std::string>{"hi", "ping", "", large, "pong"})) << piece;
    }
}

TEST(FrameReader, RefusesALargeFrameByItsHeaderAlone) {
    FrameReader reader(300);
    reader.append(frame_header(301));
    EXPECT_THROW(reader.next(), io::BadValue);
}

}  // namespace
}  // namespace warren::mesh
