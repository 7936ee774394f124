// The force and step as anyone would first write it, and the memory bandwidth. Prints both rates.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <thread>
#include <vector>

template <class Work> double least_seconds(Work work) {
    double least = 1e9;
    for (int run = 0; run < 5; ++run) {
        const auto start = std::chrono::steady_clock::now();
        work();
        least = std::min(least, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
    }
    return least;
}

int main() {
    // Input: the count, the list width, positions, sizes, and each bubble's list, which it pads with itself.
    int shape[2];
    if (std::fread(shape, 4, 2, stdin) != 2) return 1;
    const size_t count = shape[0], width = shape[1];
    std::vector<double> xy(2 * count), size(count), velocity(2 * count), moved(2 * count);
    std::vector<int> lists(count * width);
    if (!std::fread(xy.data(), 16, count, stdin) || !std::fread(size.data(), 8, count, stdin)) return 1;
    if (!std::fread(lists.data(), 4, lists.size(), stdin)) return 1;
    const double stepping = least_seconds([&] {
        for (size_t i = 0; i < count; ++i) {
            double fx = 0, fy = 0;
            for (size_t k = 0; k < width && size_t(lists[i * width + k]) != i; ++k) {
                const int j = lists[i * width + k];
                const double dx = xy[2 * i] - xy[2 * j], dy = xy[2 * i + 1] - xy[2 * j + 1];
                const double distance = std::sqrt(dx * dx + dy * dy), w = distance / (0.5 * (size[i] + size[j]));
                if (w >= 1.5) continue;
                const double force = 1.25 * w * w * w - 2.375 * w * w + 1.125;
                fx += force * dx / distance;
                fy += force * dy / distance;
            }
            double vx = 0.8 * velocity[2 * i] + 0.3 * fx, vy = 0.8 * velocity[2 * i + 1] + 0.3 * fy;
            const double speed = std::sqrt(vx * vx + vy * vy);
            if (speed > 0.15) { vx *= 0.15 / speed; vy *= 0.15 / speed; }
            velocity[2 * i] = vx;
            velocity[2 * i + 1] = vy;
            moved[2 * i] = xy[2 * i] + vx * size[i];
            moved[2 * i + 1] = xy[2 * i + 1] + vy * size[i];
        }
    });
    const size_t words = 1 << 25, cores = std::thread::hardware_concurrency();
    std::vector<double> a(words, 1), b(words, 2);
    const double streaming = least_seconds([&] {
        std::vector<std::thread> threads;
        for (size_t t = 0; t < cores; ++t)
            threads.emplace_back([&, t] { for (size_t k = words * t / cores; k < words * (t + 1) / cores; ++k) a[k] += 3 * b[k]; });
        for (auto& thread : threads) thread.join();
    });
    std::printf("%g %g %g\n", count / stepping, 24 * words / streaming, moved[0] + a[0]);
}
