#include "common/messages.h"

#include <gtest/gtest.h>

namespace warren::courier {
namespace {

std::string complaint(const std::string& body) {
    try {
        Request::from_wire(body);
    } catch (const io::BadValue& bad) {
        return bad.what();
    }
    return "none";
}

TEST(Region, SpellingsShareOneKey) {
    for (const char* spelling :
         {"São João", " SÃO JOÃO\t", "Sa\u0303o Joa\u0303o", "\u00a0são\u00a0joão\u3000"}) {
        EXPECT_EQ(Region::parse(spelling).key, "são joão") << spelling;
    }
    EXPECT_EQ(Region::parse("Straße").key, Region::parse("STRASSE").key);
    EXPECT_NE(Region::parse("Sao Joao").key, "são joão");
}

TEST(Region, RefusesWhatCannotNameAQueue) {
    for (const std::string& bad :
         std::vector<std::string>{" ", "\u200b", "a\nb", "S\xe3o", std::string(201, 'x')}) {
        EXPECT_THROW(Region::parse(bad), io::BadValue) << bad;
    }
}

TEST(Request, ReadsEitherSpellingOfTheRegionAndWritesBoth) {
    const Request request = Request::from_wire(
        "\xef\xbb\xbf"
        R"({"IDRequest":7,"moradaRecolha":"A","moradaDestino":"B","regioao":"Faro","nomeExchange":"x","more":1})");
    EXPECT_EQ(request.to_wire(), R"({"IDRequest":"7","moradaRecolha":"A","moradaDestino":"B",)"
                                 R"("regiao":"Faro","regioao":"Faro","nomeExchange":"x"})");
}

TEST(Request, NamesWhatIsWrong) {
    const std::string start = R"({"IDRequest":"1","moradaRecolha":"A","nomeExchange":"x",)";
    EXPECT_EQ(complaint(start + R"("regiao":"Faro"})"), "\"moradaDestino\" is missing or empty");
    EXPECT_EQ(complaint(start + R"("moradaDestino":"B","regiao":"Faro","regioao":"Beja"})"),
              "\"regiao\" and \"regioao\" differ");
    EXPECT_EQ(complaint(std::string(max_message_bytes + 1, ' ')).substr(0, 21), "the message is larger");
}

}  // namespace
}  // namespace warren::courier
