// The least that a durable, confirmed request and reply can cost: bare rabbitmq-c, and no work.
//   batch-floor serve QUEUE BYTES
//   batch-floor ask QUEUE BYTES COUNT IN_FLIGHT     prints the seconds that it took
//   batch-floor copy QUEUE FILE COPY                stores a file in pieces, and then fetches it
// A message of more than a few BYTES also has a correlation id, as a task does.
#if __has_include(<rabbitmq-c/amqp.h>)
#include <rabbitmq-c/amqp.h>
#include <rabbitmq-c/tcp_socket.h>
#else
#include <amqp.h>
#include <amqp_tcp_socket.h>
#endif

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <string>

namespace {

amqp_connection_state_t connection = amqp_new_connection();
std::string body;

void require(bool ok) {
    if (ok) return;
    std::fputs("batch-floor: the broker said no\n", stderr);
    std::exit(1);
}

void connect_to_broker() {
    amqp_connection_info url{};
    require(std::getenv("AMQP_URL") != nullptr && amqp_parse_url(std::getenv("AMQP_URL"), &url) == 0);
    require(amqp_socket_open(amqp_tcp_socket_new(connection), url.host, url.port) == 0);
    amqp_login(connection, url.vhost, 0, 131072, 0, AMQP_SASL_METHOD_PLAIN, url.user, url.password);
    require(amqp_channel_open(connection, 1) != nullptr);
    amqp_confirm_select(connection, 1);
}

void consume(const std::string& from, const std::string& to) {
    for (const std::string* queue : {&from, &to}) {
        amqp_queue_declare(connection, 1, amqp_cstring_bytes(queue->c_str()), 0, 1, 0, 0, amqp_empty_table);
    }
    amqp_basic_qos(connection, 1, 0, 1000, 0);
    require(amqp_basic_consume(connection, 1, amqp_cstring_bytes(from.c_str()), amqp_empty_bytes, 0, 0, 0,
                               amqp_empty_table) != nullptr);
}

void publish(const std::string& queue) {
    amqp_basic_properties_t properties{._flags = AMQP_BASIC_DELIVERY_MODE_FLAG, .delivery_mode = 2};
    if (body.size() > 10) properties._flags |= AMQP_BASIC_CORRELATION_ID_FLAG;
    properties.correlation_id = amqp_cstring_bytes("0123456789abcdef-12345");
    require(amqp_basic_publish(connection, 1, amqp_empty_bytes, amqp_cstring_bytes(queue.c_str()), 0, 0,
                               &properties, {body.size(), body.data()}) == 0);
}

// The next delivery or confirm, by its method and number.
std::pair<amqp_method_number_t, std::uint64_t> receive() {
    for (amqp_frame_t frame{};;) {
        amqp_maybe_release_buffers(connection);
        require(amqp_simple_wait_frame(connection, &frame) == 0);
        if (frame.frame_type != AMQP_FRAME_METHOD) continue;
        const amqp_method_t& method = frame.payload.method;
        if (method.id == AMQP_BASIC_ACK_METHOD)
            return {method.id, static_cast<amqp_basic_ack_t*>(method.decoded)->delivery_tag};
        require(method.id == AMQP_BASIC_DELIVER_METHOD);
        return {method.id, static_cast<amqp_basic_deliver_t*>(method.decoded)->delivery_tag};
    }
}

// Reply N answers delivery N, so a confirm's number is the delivery to acknowledge.
void serve(const std::string& replies) {
    for (;;) {
        const auto [method, number] = receive();
        if (method == AMQP_BASIC_DELIVER_METHOD) publish(replies);
        if (method == AMQP_BASIC_ACK_METHOD) amqp_basic_ack(connection, 1, number, 1);
    }
}

void ask(const std::string& requests, std::uint64_t count, std::uint64_t in_flight) {
    const auto start = std::chrono::steady_clock::now();
    for (std::uint64_t sent = 0, answered = 0; answered < count;) {
        for (; sent < count && sent < answered + in_flight; ++sent) publish(requests);
        if (receive().first != AMQP_BASIC_DELIVER_METHOD) continue;
        if (++answered % (in_flight / 10 + 1) == 0 || answered == count)
            amqp_basic_ack(connection, 1, answered, 1);
    }
    std::printf("%f\n", std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
    amqp_connection_close(connection, AMQP_REPLY_SUCCESS);
}

// With the queue, the pieces and the window that Warren has.
void copy(const std::string& queue, std::FILE* from, std::FILE* to) {
    require(from != nullptr && to != nullptr);
    amqp_table_entry_t lazy{amqp_cstring_bytes("x-queue-mode"),
                            {AMQP_FIELD_KIND_UTF8, {.bytes = amqp_cstring_bytes("lazy")}}};
    const amqp_bytes_t name = amqp_cstring_bytes(queue.c_str());
    amqp_queue_declare(connection, 1, name, 0, 1, 0, 0, {1, &lazy});
    body.resize(std::size_t{256} << 10U);
    std::uint64_t sent = 0;
    std::uint64_t confirmed = 0;
    while (std::fread(body.data(), body.size(), 1, from) == 1) {
        publish(queue);
        for (++sent; sent >= confirmed + 32;) confirmed = receive().second;
    }
    while (confirmed < sent) confirmed = receive().second;
    amqp_basic_consume(connection, 1, name, amqp_empty_bytes, 0, 0, 0, amqp_empty_table);
    for (amqp_envelope_t piece{}; sent > 0; --sent) {
        amqp_maybe_release_buffers(connection);
        require(amqp_consume_message(connection, &piece, nullptr, 0).reply_type == AMQP_RESPONSE_NORMAL);
        require(std::fwrite(piece.message.body.bytes, piece.message.body.len, 1, to) == 1);
        amqp_destroy_envelope(&piece);
    }
    amqp_queue_delete(connection, 1, name, 0, 0);
    amqp_connection_close(connection, AMQP_REPLY_SUCCESS);
}

}  // namespace

int main(int argc, char** argv) {
    require(argc >= 4 && argc <= 6);
    connect_to_broker();
    if (argc == 5) {
        copy(argv[2], std::fopen(argv[3], "rb"), std::fopen(argv[4], "wb"));
        return 0;
    }
    body.assign(std::stoull(argv[3]), 'x');
    const std::string requests = argv[2];
    const std::string replies = requests + ".replies";
    if (argc == 4) {
        consume(requests, replies);
        serve(replies);
    }
    consume(replies, requests);
    ask(requests, std::stoull(argv[4]), std::stoull(argv[5]));
}
