// A transaction on a lock's ledger, which never takes a lost ledger for a new one.
//
// A policy or a purge can empty a queue or delete it, with no word to anyone. Neither touches an exchange.
// So a ledger's first snapshot is followed by an exchange of the same name, its witness, before anything is
// granted. A ledger that has a witness and no snapshot is lost.
//
// The operator may accept the loss. Each time leaves one more witness, and the Nth starts the tokens at
// N * 10^12. So they rise, although nobody knows the last one.
#pragma once

#include "warren/site/queue_transaction.h"

namespace warren::site {

class LedgerTransaction {
public:
    enum class Intent {
        use,   ///< makes a ledger that never was
        look,  ///< makes none
        accept_loss,
    };
    enum class Finding { intact, none, lost };
    struct Contents {
        Finding finding = Finding::intact;
        /// Of a lost ledger: none, or with Intent::accept_loss the snapshot that takes its place.
        std::vector<locks::LedgerEntry> entries;
    };
    /// May destroy the transaction, as may the callback of `replace`.
    using OnRead = std::function<void(Contents)>;

    LedgerTransaction(BrokerLink& link, std::string lock, Intent intent, OnRead on_read);
    LedgerTransaction(const LedgerTransaction&) = delete;
    ~LedgerTransaction() { side_channel_.close(); }

    /// After OnRead: reads what was appended since, and calls back with all of it again.
    void read_on(OnRead on_read);
    void replace(const locks::Snapshot& snapshot, io::Callback done);
    /// Whether a site that only looks should `replace` what it has read.
    [[nodiscard]] bool wants_compaction() const {
        return !bodies_.empty() && (bodies_.size() > 1 || queue_.counts_deliveries() || !has_witness_);
    }

private:
    void on_missing(const amqp::ChannelError& missing);
    void on_bodies(std::vector<std::string> bodies);
    void find_witness(std::uint32_t losses, const std::function<void(bool exists)>& done);
    void on_lost();
    void accept_loss(std::uint32_t losses);
    void begin_anew();
    void hand_over(Contents contents);

    BrokerLink& link_;
    std::string lock_;
    Intent intent_;
    OnRead on_read_;
    std::vector<std::string> bodies_;
    bool has_witness_ = true;
    /// With this one.
    std::uint32_t accepted_losses_ = 0;
    /// For the questions that may close their channel.
    amqp::Channel side_channel_;
    io::Timer pause_;
    QueueTransaction queue_;
};

/// Reads a ledger without joining it, and so without waiting for a holder.
class LedgerReader {
public:
    /// Nothing if the ledger is lost. May destroy the reader.
    using Done = std::function<void(std::optional<locks::Snapshot>)>;

    LedgerReader(BrokerLink& link, std::string lock, Done done);

private:
    void on_read(LedgerTransaction::Contents contents);

    Done done_;
    LedgerTransaction transaction_;
};

/// Names the causes, and the cure.
io::Failure lost_ledger(const Settings& settings, const std::string& lock);

}  // namespace warren::site
