// What a later release adds to a shared format is still there after we have rewritten it.
#include <gtest/gtest.h>

#include "courier_log.pb.h"
#include "lock.pb.h"
#include "mesh.pb.h"
#include "region/log_codec.h"
#include "task_rabbit.pb.h"
#include "warren/mesh/wire.h"
#include "warren/site/codec.h"
#include "warren/site/variables.h"
#include "warren/task/protocol.h"

namespace warren {
namespace {

class UnknownFields : public testing::Test {
protected:
    // Gives the message a field with the number 1000, whose value no other has.
    template <typename Message>
    Message& extend(Message* message) {
        const std::string value = "later-" + std::to_string(added_.size());
        message->MergeFromString(
            added_.emplace_back("\xc2\x3e" + std::string(1, static_cast<char>(value.size())) + value));
        return *message;
    }

    void expect_all_in(const std::string& rewritten) {
        for (const std::string& field : added_) EXPECT_NE(rewritten.find(field), std::string::npos) << field;
    }

private:
    std::vector<std::string> added_;
};

TEST_F(UnknownFields, OfALedger) {
    lock::Record stored;
    lock::Data data;
    stored.set_format(1);
    lock::Roll& snapshot = extend(stored.mutable_roll());
    snapshot.set_generation(1);
    snapshot.set_data(extend(&data).SerializeAsString());
    extend(snapshot.add_members()).mutable_latest()->set_member(1);
    site::Variables changed;
    changed.set({"x"}, 1);
    const algo::locks::Commit commit{algo::locks::MemberId{1}, 0, {1}, changed.take_delta(1)};
    const auto folded = algo::locks::fold({site::decode_entry(stored.SerializeAsString()), commit},
                                          site::Variables::apply_deltas);
    EXPECT_EQ(folded.head.version, 1);
    expect_all_in(site::encode(folded));
}

TEST_F(UnknownFields, OfACheckpoint) {
    courier_log::Snapshot stored;
    extend(extend(extend(&stored).add_pending()).mutable_order()).set_id("o1");
    extend(stored.add_members()).set_name("c1");
    const algo::region::State state({}, courier::decode_snapshot(stored.SerializeAsString()));
    expect_all_in(courier::encode_snapshot(state.now()));
}

TEST_F(UnknownFields, OfARelayedMember) {
    mesh::pb::Frame frame;
    frame.mutable_announce()->mutable_wave()->set_initiator(1);
    mesh::pb::Member& member = extend(frame.mutable_announce()->mutable_view()->add_members());
    member.set_id("a");
    member.set_incarnation(1);
    expect_all_in(mesh::wire::encode(mesh::wire::decode(frame.SerializeAsString())));
}

TEST_F(UnknownFields, OfAResultThatIsKeptForLater) {
    bunsan::broker::rabbit::RabbitResult stored;
    extend(&stored).set_identifier("t1");
    extend(stored.mutable_ticket()).set_run("run");
    expect_all_in(task::encode(task::decode_result(stored.SerializeAsString()).value()));
}

}  // namespace
}  // namespace warren
