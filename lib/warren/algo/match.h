#pragma once

namespace warren::algo {

/// Makes one visitor out of a lambda for each alternative of a variant.
template <class... Cases>
struct Match : Cases... {
    using Cases::operator()...;
};
template <class... Cases>
Match(Cases...) -> Match<Cases...>;

}  // namespace warren::algo
