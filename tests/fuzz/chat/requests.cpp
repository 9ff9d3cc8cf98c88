// Any line as the input of chat-server connect: what it accepts, a server accepts too.
#include "client/request.h"
#include "state/names.h"
#include "warren/io/base/failure.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    if (size == 0) return 0;
    const std::string line(reinterpret_cast<const char*>(data) + 1, size - 1);
    chat::Request request;
    try {
        io::Record record =
            line.starts_with('{') ? io::Record::from_json(line) : io::Record::from_plain(line);
        request = chat::read_request(record, static_cast<chat::PlainLines>(data[0] % 3), "#all");
    } catch (const io::BadValue&) {
        return 0;
    }
    using Op = chat::Request::Op;
    if (request.op == Op::say || request.op == Op::tell) chat::check_text(request.text);
    if (request.op == Op::say || request.op == Op::join || request.op == Op::part)
        chat::check_room(request.target);
    return 0;
}
