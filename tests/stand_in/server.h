// The device: it serves requests from stdin. Each allocation is its own malloc, so that a sanitizer sees overruns.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <numeric>
#include <random>
#include <string>
#include <thread>
#include <utility>
#include <vector>

namespace server {

using Word = unsigned long long;

// A parameter as the compiler sees it, in NumPy's notation: "*f8" is a pointer to doubles.
template <class T> std::string describe() {
    using Plain = std::remove_cv_t<std::remove_pointer_t<T>>;
    const char* kind = std::is_floating_point_v<Plain> ? "f" : std::is_signed_v<Plain> ? "i" : "u";
    return std::string(std::is_pointer_v<T> ? " *" : " ") + kind + std::to_string(sizeof(Plain));
}
template <class T> T unpack(Word word) { T value; std::memcpy(&value, &word, sizeof value); return value; }

struct Kernel { std::string signature; bool has_barriers; void (*call)(const Word*); };

template <auto Function, class... T, std::size_t... K>
Kernel wrap(const char* name, bool has_barriers, void (*)(T...), std::index_sequence<K...>) {
    return {(name + ... + describe<T>()), has_barriers, [](const Word* words) { Function(unpack<T>(words[K])...); }};
}
template <auto Function, class... T> Kernel kernel(const char* name, bool has_barriers, void (*function)(T...)) {
    return wrap<Function>(name, has_barriers, function, std::index_sequence_for<T...>{});
}

struct Launch { Word blocks, threads, shuffle, host_threads, arguments[]; };

// Threads run in any order, and with barriers, blocks do.
inline void launch(const Kernel& chosen, const Launch& request) {
    gridDim.x = unsigned(request.blocks);
    blockDim.x = unsigned(request.threads);
    std::vector<unsigned> order(request.blocks * (chosen.has_barriers ? 1 : request.threads));
    std::iota(order.begin(), order.end(), 0);
    if (request.shuffle) std::shuffle(order.begin(), order.end(), std::mt19937(unsigned(request.shuffle)));
    auto run = [&](std::size_t first) {
        if (chosen.has_barriers) {
            Block block(blockDim.x, unsigned(request.shuffle), [&] { chosen.call(request.arguments); });
            for (std::size_t k = first; k < order.size(); k += request.host_threads) block.run(order[k]);
            return;
        }
        for (std::size_t k = first; k < order.size(); k += request.host_threads) {
            blockIdx.x = order[k] / blockDim.x;
            threadIdx.x = order[k] % blockDim.x;
            chosen.call(request.arguments);
        }
    };
    std::vector<std::thread> others;
    for (std::size_t k = 1; k < request.host_threads; ++k) others.emplace_back(run, k);
    run(0);
    for (auto& other : others) other.join();
}

inline int serve(const std::vector<Kernel>& kernels) {
    for (const Kernel& each : kernels) std::printf("%s;", each.signature.c_str());
    std::puts("");
    enum { ALLOCATE, RELEASE, WRITE, READ, LAUNCH };
    for (Word head[3], words[100]; std::fflush(stdout), std::fread(head, 8, 3, stdin) == 3;) {
        void* at = unpack<void*>(head[1]);
        if (head[0] == ALLOCATE) {
            at = std::memset(std::malloc(head[2]), 0x7B, head[2]);  // a huge float, and an index far out of range
            std::fwrite(&at, 8, 1, stdout);
        }
        if (head[0] == RELEASE) std::free(at);
        if (head[0] == WRITE && std::fread(at, 1, head[2], stdin) != head[2]) return 1;
        if (head[0] == READ) std::fwrite(at, 1, head[2], stdout);
        if (head[0] == LAUNCH && std::fread(words, 8, head[2], stdin) == head[2]) launch(kernels[head[1]], *reinterpret_cast<Launch*>(words));
    }
    return 0;
}

}  // namespace server
