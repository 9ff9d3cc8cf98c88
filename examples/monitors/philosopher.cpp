// philosopher TABLE SEAT MEALS: one of five dining philosophers, who takes both forks or none.
#include <warren/site/monitor.h>

#include <array>
#include <cstdio>
#include <thread>

constexpr std::size_t seats = 5;
using ForksInUse = std::array<bool, seats>;

void say(const char* verb, std::size_t seat) {
    std::printf("%s %zu\n", verb, seat);
    std::fflush(stdout);
}

int main(int argc, char** argv) try {
    const std::vector<std::string> words(argv + 1, argv + argc);
    const std::size_t left = std::stoul(words.at(1)) % seats;
    const std::size_t right = (left + 1) % seats;

    warren::Site site;
    warren::Monitor<ForksInUse> table(site, words.at(0));
    warren::Condition forks_returned(table.mutex(), "forks_returned");

    for (int meals = std::stoi(words.at(2)); meals > 0; --meals) {
        table.when(
            forks_returned, [&](const ForksInUse& used) { return !used[left] && !used[right]; },
            [&](ForksInUse& used) { used[left] = used[right] = true; });
        say("eats", left);
        std::this_thread::sleep_for(std::chrono::milliseconds(10));
        say("thinks", left);
        table([&](ForksInUse& used) {
            used[left] = used[right] = false;
            forks_returned.notify_all();
        });
    }
} catch (const std::exception& error) {
    std::fprintf(stderr, "philosopher: %s\n", error.what());
    return 1;
}
