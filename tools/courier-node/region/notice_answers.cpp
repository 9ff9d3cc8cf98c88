#include "region/notice_answers.h"

#include "warren/algo/region/identity.h"

namespace warren::courier {

std::vector<Answer> answers_for(const algo::region::Notice& notice, const Region& region,
                                const std::string& key) {
    using algo::region::Ending;
    std::vector<Answer> answers;
    if (notice.end.exchange_digest != algo::region::digest(notice.customer.exchange)) {
        if (const auto answer = answer_to_stranger(notice.customer, notice.id, region))
            answers.push_back(*answer);
        return answers;
    }
    const Ending ending = notice.end.ending;
    Answer news{.kind = Answer::Kind::cancelled,
                .id = algo::region::plain_id(notice.id),
                .region = region.key,
                .reason = notice.reason,
                .addresses = notice.end.addresses};
    if (ending != Ending::cancelled) {
        news.kind = ending == Ending::delivered ? Answer::Kind::delivered : Answer::Kind::failed;
        news.courier = notice.end.courier;
        news.parcel = parcel_text(notice.end.parcel_id);
    }
    if (notice.repeat && ending == Ending::delivered) {
        if (!news.addresses.known()) {
            news.warning =
                "this id was delivered before, but an earlier release has not kept its addresses, "
                "so they were not compared";
        }
        Answer& again = answers.emplace_back(news);
        again.kind = Answer::Kind::assigned;
        again.key = key;
    }
    if (answers.empty() || notice.customer.wants_delivery) answers.push_back(news);
    return answers;
}

std::optional<Answer> answer_to_stranger(const Customer& customer, const std::string& id,
                                         const Region& region) {
    if (customer.vetted) return std::nullopt;
    return Answer{.kind = Answer::Kind::rejected,
                  .id = id,
                  .region = region.key,
                  .reason =
                      "another client has an order with this id, and a router of an earlier release "
                      "cannot tell them apart"};
}

}  // namespace warren::courier
