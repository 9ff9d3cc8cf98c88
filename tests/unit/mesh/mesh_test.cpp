// What the mesh offers an application, over real sockets on loopback.
#include "warren/mesh/mesh.h"

#include <gtest/gtest.h>

namespace warren::mesh {
namespace {

using namespace std::chrono_literals;
using Lines = std::multiset<std::string>;

class MeshOnLoopback : public testing::Test {
protected:
    Mesh& add(const std::string& id, const Mesh* peer, Handlers handlers = {},
              const std::string& application = "") {
        Options options{
            .id = id, .listen = io::Address::parse("0"), .link_timeout = 20s, .application = application};
        if (peer != nullptr) options.peers = {*peer->listening()};
        const auto note = [this, id](const char* how) {
            return [this, prefix = id + how](const auto&, std::string_view text) {
                heard.insert(prefix + std::string(text));
            };
        };
        handlers.on_message = note(" was sent ");
        handlers.on_routed = note(" was routed ");
        handlers.on_broadcast = note(" overheard ");
        handlers.on_question = [id](std::string_view question) { return std::string(question) + id; };
        handlers.on_warning = [this](std::string_view text) { heard.emplace(text); };
        return *nodes.emplace_back(std::make_unique<Mesh>(loop, options, std::move(handlers)));
    }

    void run_until(const std::function<bool()>& done) {
        io::Timer poll(loop);
        for (const io::Instant deadline = io::Clock::now() + 30s; !done(); loop.run()) {
            ASSERT_LT(io::Clock::now(), deadline);
            poll.start(1ms, [this] { loop.stop(); });
        }
    }

    void settle() {
        run_until([this] {
            return std::all_of(nodes.begin(), nodes.end(), [this](const auto& node) {
                return !node->electing() && node->view().members.size() == nodes.size();
            });
        });
    }

    io::Loop loop;
    Lines heard;
    std::vector<std::unique_ptr<Mesh>> nodes;
};

TEST_F(MeshOnLoopback, SendsRoutesBroadcastsAndGathersAlongALine) {
    Mesh& a = add("a", nullptr);
    Mesh& b = add("b", &a);
    Mesh& c = add("c", &b);
    settle();
    EXPECT_TRUE(c.leads());
    EXPECT_TRUE(a.send(b.incarnation(), "1"));
    EXPECT_FALSE(a.send(c.incarnation(), "no link"));
    EXPECT_TRUE(a.route(c.incarnation(), "2"));
    a.broadcast("3");
    a.gather("I am ", [&](const std::vector<Mesh::Answer>& answers) {
        for (const Mesh::Answer& answer : answers) heard.insert(answer.value);
    });
    run_until([&] { return heard.size() >= 8; });
    EXPECT_EQ(heard, (Lines{"b was sent 1", "c was routed 2", "a overheard 3", "b overheard 3",
                            "c overheard 3", "I am a", "I am b", "I am c"}));
}

TEST_F(MeshOnLoopback, TheLargestPayloadGetsOutBeforeANodeLeaves) {
    Mesh& a = add("a", nullptr);
    Mesh& b = add("b", &a);
    settle();
    const std::string payload(max_payload, 'x');
    a.broadcast(payload);
    bool left = false;
    a.leave([&] { left = true; });
    run_until([&] { return left && b.view().members.size() == 1; });
    EXPECT_TRUE(heard == Lines{"b overheard " + payload});
}

TEST_F(MeshOnLoopback, ClientsHaveADoorOfTheirOwn) {
    std::unique_ptr<FramedSocket> served;
    const Mesh& a = add("a", nullptr, {.on_client = [&](std::unique_ptr<FramedSocket> socket) {
                            served = std::move(socket);
                            served->start({.on_frame = [&](std::string_view frame) {
                                served->send("echo " + std::string(frame));
                                served->finish();
                            }});
                        }});
    const FramedSocket::Handlers noting{
        .on_frame = [&](std::string_view frame) { heard.emplace(frame); },
        .on_close = [&](const io::Failure& why) { heard.emplace(why.what()); }};
    const auto client = FramedSocket::dial(loop, *a.listening(), Service::client, {}, 20s, noting);
    const auto control = FramedSocket::dial(loop, *a.listening(), Service::control, {}, 20s, noting);
    client->send("hello");
    run_until([&] { return heard.size() >= 3; });
    EXPECT_EQ(heard, (Lines{"echo hello", "it closed the connection", "it is a node of another tool"}));
}

TEST_F(MeshOnLoopback, NodesOfDifferentApplicationsDoNotLink) {
    const Mesh& a = add("a", nullptr);
    const Mesh& b = add("b", &a, {}, "chat");
    run_until([&] { return !heard.empty() && !b.electing(); });
    EXPECT_EQ(heard, Lines{"cannot link to " + a.listening()->text() +
                           ": it is a node of another tool; still trying"});
    EXPECT_TRUE(a.neighbours().empty());
}

}  // namespace
}  // namespace warren::mesh
