// A buffer of 16 numbers between any number of processes:
//   bounded-buffer NAME produce FIRST COUNT
//   bounded-buffer NAME consume COUNT
#include <warren/site/monitor.h>

#include <cstdio>

class Buffer {
public:
    Buffer(warren::Site& site, const std::string& name) : mutex_(site, name) {}

    void put(int item) {
        std::unique_lock lock(mutex_);
        not_full_.wait(lock, [&] { return items_.size() < capacity; });
        items_.push_back(item);
        not_empty_.notify_one();
        lock.release()->commit();
    }

    int take() {
        std::unique_lock lock(mutex_);
        not_empty_.wait(lock, [&] { return !items_.empty(); });
        const int item = *items_.pop_front();
        not_full_.notify_one();
        // Unlike the destructor, this throws if the item may still be in the buffer.
        lock.release()->commit();
        return item;
    }

private:
    static constexpr std::size_t capacity = 16;

    warren::Mutex mutex_;
    warren::Condition not_empty_{mutex_, "not_empty"};
    warren::Condition not_full_{mutex_, "not_full"};
    warren::SharedList<int> items_{mutex_, "items"};
};

int main(int argc, char** argv) try {
    const std::vector<std::string> words(argv + 1, argv + argc);
    warren::Site site;
    Buffer buffer(site, words.at(0));
    if (words.at(1) == "produce") {
        const int first = std::stoi(words.at(2));
        for (int item = first; item < first + std::stoi(words.at(3)); ++item) buffer.put(item);
    } else {
        for (int left = std::stoi(words.at(2)); left > 0; --left) std::printf("%d\n", buffer.take());
    }
} catch (const std::exception& error) {
    std::fprintf(stderr, "bounded-buffer: %s\n", error.what());
    return 1;
}
