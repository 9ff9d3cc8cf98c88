// Puts the files of tasks on the broker, one task after the other, and takes them off again.
//
// A name that several tasks give is shared: it is stored once for as long as its content stays the same, and
// workers keep it. To spare the broker's disk, only so much is stored ahead of the workers.
#pragma once

#include <map>
#include <unordered_map>

#include "transfer/file_remover.h"

namespace warren::submit {

/// Stands for one task.
enum class UploadId : std::uint64_t {};

class Uploader {
public:
    /// A detached batch has nobody to wait for its results.
    enum class Pace { workers, none };
    /// With the files as they were stored, or with why they were not.
    using Done = std::function<void(std::vector<task::File>, const std::optional<std::string>& trouble)>;

    Uploader(io::Loop& loop, const amqp::BrokerOptions& broker, amqp::Connection& connection,
             FileRemover& remover, Pace pace)
        : connection_(connection),
          remover_(remover),
          pace_(pace),
          next_(loop),
          transfers_(std::in_place, loop, broker) {}

    /// The task's files have only their names yet.
    void add(UploadId id, const task::Task& task, Done done);
    /// The task needs its files no more. If they are not stored yet, `done` does not come.
    void release(UploadId id);
    [[nodiscard]] bool is_idle() const { return requests_.empty(); }

    /// Ends the upload that runs, and waits for that.
    void stop();
    void release_all();

private:
    struct Request {
        std::string work_queue;
        std::vector<task::File> files;
        Done done;
    };
    struct SharedFile {
        std::string stamp;
        io::Instant stored_at;
        task::File file;
    };
    struct StoredQueue {
        std::string name;
        std::uint64_t bytes = 0;
        std::size_t tasks = 0;
    };
    /// What the background job works on: for each file, what is stored under its name already.
    using Job = std::vector<SharedFile>;

    void start_if_room();
    void start();
    static void upload(Job& job, files::Store& store);
    void on_uploaded(UploadId id, Job& job, const std::exception_ptr& failure);
    void hold(std::vector<std::string>& holder, const task::File& file);
    void let_go(const std::vector<std::string>& queues);
    Request take_request(UploadId id);

    amqp::Connection& connection_;
    FileRemover& remover_;
    Pace pace_;
    std::map<UploadId, Request> requests_;
    std::optional<UploadId> uploading_;
    /// By name: how many requests have it.
    std::unordered_map<std::string, std::size_t> wanted_;
    /// The hashes of the latest names that were sent.
    std::vector<std::size_t> sent_names_;
    std::unordered_map<std::string, SharedFile> shared_;
    std::unordered_map<std::string, StoredQueue> stored_;
    std::uint64_t stored_bytes_ = 0;
    std::map<UploadId, std::vector<std::string>> held_;
    /// The next task will likely want the shared files of the latest.
    std::vector<std::string> held_for_next_;
    io::Timer next_;
    std::optional<files::Transfers> transfers_;
};

}  // namespace warren::submit
