// A pool of threads that share out the chunks of one range.
#pragma once
#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

class Pool {
  public:
    using Job = std::function<void(long long, long long)>;

    explicit Pool(int threads) {
        for (int k = 1; k < threads; ++k)
            workers_.emplace_back([this] { serve(); });
    }
    ~Pool() {
        {
            std::lock_guard<std::mutex> lock(mutex_);
            closing_ = true;
            ++round_;
        }
        activate_.notify_all();
        for (auto& worker : workers_)
            worker.join();
    }

    void run(long long begin, long long end, long long grain, const Job& job) {
        if (workers_.empty() || end - begin < 2 * grain) return job(begin, end);
        std::lock_guard<std::mutex> one_at_a_time(running_);
        job_ = &job;
        end_ = end;
        chunk_ = std::max(grain, (end - begin) / (32 * (long long)(workers_.size() + 1)));
        next_ = begin;
        open_ = true;
        {
            std::lock_guard<std::mutex> lock(mutex_);
            ++round_;
        }
        activate_.notify_all();
        drain();
        // Only workers that joined are waited for: one that is still waking up costs nothing.
        open_ = false;
        while (busy_ > 0)
            std::this_thread::yield();
    }

  private:
    void drain() {
        for (long long at; (at = next_.fetch_add(chunk_)) < end_;)
            (*job_)(at, std::min(at + chunk_, end_));
    }
    void serve() {
        for (unsigned seen = 0; !closing_;) {
            // Launches come in quick runs, and waking from stay implicit takes longer than most of them.
            const auto until = std::chrono::steady_clock::now() + std::chrono::microseconds(300);
            while (round_ == seen && std::chrono::steady_clock::now() < until)
                std::this_thread::yield();
            if (round_ == seen) {
                std::unique_lock<std::mutex> lock(mutex_);
                activate_.wait(lock, [&] { return round_ != seen; });
            }
            seen = round_;
            ++busy_;
            if (open_) drain();
            --busy_;
        }
    }

    std::vector<std::thread> workers_;
    std::mutex mutex_, running_;
    std::condition_variable activate_;
    std::atomic<unsigned> round_{0};
    std::atomic<int> busy_{0};
    std::atomic<bool> open_{false}, closing_{false};
    std::atomic<long long> next_{0};
    long long end_ = 0, chunk_ = 1;
    const Job* job_ = nullptr;
};
