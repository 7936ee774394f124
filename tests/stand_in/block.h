// A block whose threads meet at barriers. Each thread is a fiber, which runs until its next barrier.
// ThreadSanitizer is told of the barriers alone, so it sees two threads that touch one word between them as a race.
#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <random>
#include <vector>

#ifdef SANITIZE_thread
#include <sanitizer/tsan_interface.h>
#define UNWATCHED __attribute__((no_sanitize("thread"), noinline))
#else
#define UNWATCHED
#define __tsan_get_current_fiber() nullptr
#define __tsan_create_fiber(flags) nullptr
#define __tsan_destroy_fiber(fiber)
#define __tsan_switch_to_fiber(fiber, flags)
#define __tsan_release(address)
#define __tsan_acquire(address)
#endif

namespace server {

class Block {
public:
    static inline thread_local Block* running = nullptr;

    Block(unsigned threads, unsigned shuffle, std::function<void()> kernel) : kernel_(kernel), fibers_(threads) {
        for (unsigned k = 0; k < threads; ++k) {
            Fiber& fiber = fibers_[k];
            fiber.thread = k;
            fiber.watched = __tsan_create_fiber(0);
        }
        if (shuffle) std::shuffle(fibers_.begin(), fibers_.end(), std::mt19937(shuffle));
        for (Fiber& fiber : fibers_) {
            getcontext(&fiber.context);
            fiber.context.uc_stack = {std::malloc(STACK_BYTES), 0, STACK_BYTES};
            makecontext(&fiber.context, live, 0);
        }
        first_ = fibers_.data();
        last_ = first_ + threads;
        host_.watched = __tsan_get_current_fiber();
        running = this;
    }
    ~Block() {
        for (Fiber& fiber : fibers_) {
            __tsan_destroy_fiber(fiber.watched);
            std::free(fiber.context.uc_stack.ss_sp);
        }
        running = nullptr;
    }

    UNWATCHED void run(unsigned number) {
        blockIdx.x = number;
        __tsan_release(&meeting_[phase_ % 2]);
        for (bool done = false; !done;) {
            ++phase_;
            finished_ = 0;
            for (current_ = first_; current_ != last_; ++current_) {
                threadIdx.x = current_->thread;
                change(host_, *current_);
            }
            done = finished_ > 0;
            if (done && finished_ != last_ - first_) fail("not every thread of a block came to its barrier");
        }
        __tsan_acquire(&meeting_[phase_ % 2]);
    }

    // Phases alternate between two addresses, or a thread that leaves one late would learn of the next.
    UNWATCHED void wait() {
        __tsan_release(&meeting_[phase_ % 2]);
        change(*current_, host_);
        __tsan_acquire(&meeting_[(phase_ - 1) % 2]);
    }

    static void fail(const char* message) {
        std::fputs(message, stderr);
        std::_Exit(1);
    }

private:
    static constexpr std::size_t STACK_BYTES = 1 << 16;
    struct Fiber { ucontext_t context; unsigned thread; void* watched; };

    UNWATCHED static void live() {
        Block& block = *running;
        __tsan_acquire(&block.meeting_[(block.phase_ - 1) % 2]);
        for (;; block.wait()) {
            block.kernel_();
            ++block.finished_;
        }
    }
    UNWATCHED static void change(Fiber& from, Fiber& to) {
        __tsan_switch_to_fiber(to.watched, __tsan_switch_to_fiber_no_sync);
        swapcontext(&from.context, &to.context);
    }

    std::function<void()> kernel_;
    std::vector<Fiber> fibers_;
    Fiber host_, *first_, *last_, *current_;
    long phase_ = 0, finished_ = 0, meeting_[2];
};

}  // namespace server

void __syncthreads() {
    if (!server::Block::running) server::Block::fail("a barrier in a kernel that is not a BLOCK_KERNEL");
    server::Block::running->wait();
}
