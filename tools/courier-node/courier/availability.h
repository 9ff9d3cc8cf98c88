// What `free` and `busy` mean, for a courier that speaks by lines or through an app.
#pragma once

#include "courier/node.h"

namespace warren::courier {

class Availability {
public:
    enum class Decision { accepted, refused };
    /// `order` is the one that was delivered or refused; empty if there was no job.
    using Reply = std::function<void(Decision, const std::string& order)>;

    explicit Availability(Node& node) : node_(node) {}

    /// The job is done: the one that `order` names ("" for none), or else the one in hand.
    /// The reply comes once the region has agreed.
    void free(const std::optional<std::string>& order, Reply reply);
    void set_busy(bool busy);
    /// Gives the unfinished job back, as `returned` or `lost`.
    void give_back(region::JobResult result);
    /// The id in the log for an order that was named by its customer's id.
    [[nodiscard]] std::optional<std::string> meant(const std::optional<std::string>& order) const;

    /// The courier may not know yet, so it gets no new job that its late `free` could be taken for.
    void revoke(const std::string& id) { revoked_ = id; }
    void forget_revoked();
    void started(const Work& work) { job_ = work; }
    void ended(const std::string& id, Frontend::End how);

    [[nodiscard]] bool is_free() const { return !busy_ && !revoked_ && !unfinished(); }
    /// Also a finished one, until the region has agreed.
    [[nodiscard]] bool has_job() const { return !std::holds_alternative<NoJob>(job_); }
    [[nodiscard]] const Work* unfinished() const { return std::get_if<Work>(&job_); }
    [[nodiscard]] const std::optional<std::string>& revoked() const { return revoked_; }
    [[nodiscard]] bool is_finishing(const std::string& id) const {
        return replies_due() > 0 && job_id() == id;
    }
    [[nodiscard]] std::size_t replies_due() const {
        const auto* finishing = std::get_if<Finishing>(&job_);
        return finishing ? finishing->replies.size() : 0;
    }

private:
    struct NoJob {};
    /// We have told the region, which has not agreed yet.
    struct Finishing {
        std::string id;
        std::vector<Reply> replies;
    };

    Finishing& finish(region::JobResult result);
    [[nodiscard]] const std::string& job_id() const {
        return unfinished() ? unfinished()->id : std::get<Finishing>(job_).id;
    }

    Node& node_;
    bool busy_ = false;
    std::variant<NoJob, Work, Finishing> job_;
    std::optional<std::string> revoked_;
    std::string last_ended_;
};

}  // namespace warren::courier
