#include "send_window.h"

#include <gtest/gtest.h>

namespace warren::submit {
namespace {

using namespace std::chrono_literals;

/// The limit after ten periods in which it alone, or the number of slots, bounds the results.
std::size_t settled_limit(std::size_t slots, SendWindow::Duration task, SendWindow::Duration passage) {
    SendWindow window;
    for (int period = 0; period < 10; ++period) {
        const auto results = std::min(SendWindow::period * window.limit() / (task + passage),
                                      SendWindow::period * slots / task);
        for (std::size_t result = 0; result < results; ++result) {
            window.note_times(task + passage, task);
            window.count_result();
        }
        window.review();
    }
    return window.limit();
}

TEST(SendWindow, IsShortForTrivialTasksNearby) {
    EXPECT_EQ(settled_limit(1, 100us, 2ms), 500);
}

TEST(SendWindow, GrowsToFillEverySlotAndTheNetwork) {
    EXPECT_GT(settled_limit(5000, 400ms, 2ms), 5000);
    EXPECT_GT(settled_limit(1, 100us, 200ms), 2000);
}

TEST(SendWindow, OpensOnceResultsStayAway) {
    SendWindow window;
    window.review();
    EXPECT_LT(window.limit(), 2000);
    window.review();
    window.review();
    EXPECT_EQ(window.limit(), SIZE_MAX);
}

}  // namespace
}  // namespace warren::submit
