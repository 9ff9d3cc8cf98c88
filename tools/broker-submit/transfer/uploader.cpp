#include "transfer/uploader.h"

namespace warren::submit {
namespace {

constexpr std::uint64_t most_bytes_ahead = std::uint64_t{1} << 30U;
constexpr std::size_t most_queues_ahead = 256;
constexpr io::Duration room_check_period = std::chrono::milliseconds(100);
// A smaller one costs less inside each task than in a queue and a cache.
constexpr std::size_t largest_inline_shared = 4096;
// Its queue expires if all workers have it, and a new one may come yet.
constexpr io::Duration longest_reuse = std::chrono::hours(24);
constexpr std::size_t remembered_names = 65536;

}  // namespace

void Uploader::add(UploadId id, const task::Task& task, Done done) {
    for (const task::File& file : task.files) ++wanted_[file.name];
    requests_.emplace(id, Request{task.queue, task.files, std::move(done)});
    // Later, when the tasks that were read with this one can show which files are shared.
    if (!next_.armed()) next_.start({}, [this] { start_if_room(); });
}

void Uploader::start_if_room() {
    if (uploading_ || requests_.empty() || !transfers_) return;
    if (pace_ == Pace::none || (stored_bytes_ < most_bytes_ahead && stored_.size() < most_queues_ahead))
        return start();
    next_.start(room_check_period, [this] { start_if_room(); });
    if (!connection_.is_open()) return;
    // The files of tasks that run are not ahead, however many they are.
    connection_.find_queue(
        requests_.begin()->second.work_queue,
        [this, stored = stored_.size()](const amqp::QueueInfo* queue) {
            const bool is_as_asked =
                !uploading_ && !requests_.empty() && transfers_ && stored_.size() <= stored;
            if (is_as_asked && (queue == nullptr || queue->messages == 0)) start();
        },
        [](const amqp::ChannelError&) {});
}

void Uploader::start() {
    const auto& [id, request] = *requests_.begin();
    uploading_ = id;
    const auto job = std::make_shared<Job>();
    sent_names_.resize(remembered_names);
    for (const task::File& file : request.files) {
        const auto known = shared_.find(file.name);
        if (known != shared_.end() && io::Clock::now() - known->second.stored_at < longest_reuse) {
            job->push_back(known->second);
            hold(held_[id], known->second.file);
            continue;
        }
        const std::size_t hash = std::hash<std::string>()(file.name);
        const bool was_sent = std::exchange(sent_names_[hash % remembered_names], hash) == hash;
        job->push_back({.file = {.name = file.name,
                                 .is_shared = file.is_shared || was_sent || wanted_.at(file.name) > 1}});
    }
    transfers_.value().add(
        [job](files::Store& store, const std::stop_token&) { upload(*job, store); },
        [this, id = id, job](const std::exception_ptr& failure) { on_uploaded(id, *job, failure); });
}

void Uploader::upload(Job& job, files::Store& store) {
    std::vector<std::string> made;
    try {
        for (auto& [stamp, stored_at, file] : job) {
            files::Packer packer(".", file.name);
            if (std::exchange(stamp, packer.stamp()) == packer.stamp()) continue;
            const std::size_t inline_bytes = files::largest_inline(job.size());
            task::File stored = store.put(
                packer, file.is_shared ? std::min(inline_bytes, largest_inline_shared) : inline_bytes);
            stored.name = file.name;
            stored.is_shared = file.is_shared;
            file = std::move(stored);
            stored_at = io::Clock::now();
            if (!file.queue.empty()) made.push_back(file.queue);
        }
    } catch (const io::Failure&) {
        store.obey({});
        store.remove(made);
        throw;
    }
}

void Uploader::on_uploaded(UploadId id, Job& job, const std::exception_ptr& failure) {
    uploading_.reset();
    next_.start({}, [this] { start_if_room(); });
    std::optional<std::string> trouble;
    try {
        if (failure) std::rethrow_exception(failure);
    } catch (const io::BadValue& cause) {
        trouble = cause.what();
        job.clear();
    }
    const bool is_wanted = requests_.contains(id);
    const Done done = is_wanted ? take_request(id).done : Done();
    std::vector<std::string> for_next;
    std::vector<task::File> files;
    for (SharedFile& each : job) {
        each.file.is_shared = each.file.is_shared || wanted_.contains(each.file.name);
        hold(held_[id], each.file);
        if (each.file.is_shared && !each.file.queue.empty()) {
            hold(for_next, each.file);
            shared_.insert_or_assign(each.file.name, each);
        }
        files.push_back(std::move(each.file));
    }
    if (!trouble) let_go(std::exchange(held_for_next_, std::move(for_next)));
    is_wanted ? done(std::move(files), trouble) : release(id);
}

void Uploader::hold(std::vector<std::string>& holder, const task::File& file) {
    if (file.queue.empty() || (pace_ == Pace::none && !file.is_shared)) return;
    holder.push_back(file.queue);
    if (stored_.try_emplace(file.queue, StoredQueue{file.name, file.size}).first->second.tasks++ == 0)
        stored_bytes_ += file.size;
}

void Uploader::let_go(const std::vector<std::string>& queues) {
    if (pace_ == Pace::none) return;
    for (const std::string& queue : queues) {
        StoredQueue& stored = stored_.at(queue);
        if (--stored.tasks > 0) continue;
        stored_bytes_ -= stored.bytes;
        const auto shared = shared_.find(stored.name);
        const bool is_current = shared != shared_.end() && shared->second.file.queue == queue;
        if (is_current && wanted_.contains(stored.name)) continue;
        if (is_current) shared_.erase(shared);
        stored_.erase(queue);
        remover_.remove({queue});
    }
}

Uploader::Request Uploader::take_request(UploadId id) {
    Request request = std::move(requests_.extract(id).mapped());
    for (const task::File& file : request.files) {
        if (--wanted_.at(file.name) == 0) wanted_.erase(file.name);
    }
    return request;
}

void Uploader::release(UploadId id) {
    if (requests_.contains(id)) take_request(id);
    // The upload that runs may be counting on them.
    if (id == uploading_) return;
    if (const auto held = held_.extract(id)) let_go(held.mapped());
}

void Uploader::stop() {
    next_.cancel();
    transfers_.reset();
}

void Uploader::release_all() {
    for (const auto& [queue, stored] : std::exchange(stored_, {})) remover_.remove({queue});
    held_.clear();
    held_for_next_.clear();
}

}  // namespace warren::submit
