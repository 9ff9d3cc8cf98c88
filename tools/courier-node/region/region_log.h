// A region's stream on the broker: keeps a replica of it, writes its owner's operations, and does a
// writer's share of the maintenance.
//
// It takes turns. When all that we wrote has come back, the owner looks at the state and returns what it
// wants written; that goes out as one entry, and we wait to read it back. Reading it is the only
// confirmation that we need, and also shows what it did. If it does not come, or the stream has a gap, we
// open the stream again and load it afresh. The owner then decides anew, so nothing is ever sent again.
#pragma once

#include "common/runtime.h"
#include "region/archive_writer.h"
#include "region/relay.h"
#include "warren/algo/region/maintenance.h"
#include "warren/io/base/bytes.h"

namespace warren::courier {

namespace region = algo::region;
using Operations = std::vector<region::Operation>;

region::Time steady_now();

class RegionLog {
public:
    struct Owner {
        region::Incarnation incarnation{io::random_number()};
        /// Empty unless the owner is a courier.
        std::string courier;
        region::Replica::From from = region::Replica::From::latest;
        /// All that we wrote is in the state, or lost. Returns the next entry's operations, if one is due.
        std::function<std::optional<Operations>()> on_turn;

        // The rest is optional.
        /// The state was read afresh, so changes may have been missed.
        io::Callback on_loaded;
        region::Replica::Observer on_change;
        std::function<region::Standing()> standing;
        /// The key of a finished order, or "" if it is not ours to make.
        std::function<std::string(const region::Notice&)> key_for;
        /// The stream cannot be used, however often we try. By default that ends the tool.
        std::function<void(const std::string& why)> on_unusable;
    };

    /// Only one that stays takes a share in keeping the archive.
    enum class Stay { brief, lasting };

    RegionLog(Runtime& runtime, Region region, Owner owner, Stay stay);
    ~RegionLog();

    /// Call it each time the connection is made.
    void open();
    /// The owner has something to write.
    void poke() { turn_.schedule(); }
    /// Calls back once our share of the maintenance is done.
    void when_idle(io::Callback callback);
    /// Writes all the finished orders that the state has to the archive.
    void archive_again() { archive_->start_over(); }

    [[nodiscard]] const Region& region() const { return region_; }
    [[nodiscard]] const region::State& state() const { return replica_.state(); }
    [[nodiscard]] bool admits_orders() const { return maintenance_.admits_orders(replica_); }
    [[nodiscard]] bool is_current() const { return maintenance_.is_current(steady_now()); }

private:
    void receive(region::Offset offset, const std::string& body);
    /// False if the rest of the message is to be skipped.
    bool fold(region::Offset offset, region::Entry entry);
    void tick();
    void take_turn();
    void write(region::Entry entry);
    [[nodiscard]] bool is_worth_relaying() const;
    void write_bundle();
    void append_bundle();
    void send_notice(std::uint64_t serial);

    Runtime& runtime_;
    Region region_;
    Owner owner_;
    region::Replica replica_;
    region::Maintenance maintenance_;
    Stream stream_;
    std::optional<ArchiveWriter> archive_;
    Relay relay_;
    /// Whether our latest entry went through the relay, and whether our latest bundle is still on its way.
    bool relayed_ = false;
    bool bundling_ = false;
    region::Time shun_relay_until_{};
    region::Time written_{};
    region::Time progress_{};
    int broken_reads_ = 0;
    io::Callback on_idle_;
    io::Deferred turn_;
    io::Timer tick_;
    io::Timer filling_;
    /// The publisher's callbacks may outlive us.
    std::shared_ptr<RegionLog*> self_ = std::make_shared<RegionLog*>(this);
};

}  // namespace warren::courier
