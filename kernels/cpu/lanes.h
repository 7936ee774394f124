// A vector register of floats, one bubble a lane, and how rows of four floats get into it.
// Compilers make poor gathers from plain loops, and the hardware's own gather is slow on most processors.
#pragma once
#include <utility>
#ifdef __AVX2__
#include <immintrin.h>
#endif

#define LANEWISE inline __attribute__((always_inline))

namespace {

#if defined(__AVX512F__)
constexpr int LANE_COUNT = 16;
#elif defined(__AVX2__)
constexpr int LANE_COUNT = 8;
#else  // SSE2, NEON
constexpr int LANE_COUNT = 4;
#endif

typedef float Floats __attribute__((vector_size(4 * LANE_COUNT)));
typedef float Row __attribute__((vector_size(16), aligned(4), may_alias));

LANEWISE void load(const float* values, Floats& out) { __builtin_memcpy(&out, values, sizeof out); }
LANEWISE void save(float* values, Floats lanes) { __builtin_memcpy(values, &lanes, sizeof lanes); }

// The rows of the table for every fourth lane, side by side.
template <int WIDTH> LANEWISE Floats spaced_rows(const float* table, const int* rows) {
    auto row = [&](int lane) { return *reinterpret_cast<const Row*>(table + 1ull * WIDTH * unsigned(rows[lane])); };
#if defined(__AVX512F__)
    const __m512 two = _mm512_insertf32x4(_mm512_castps128_ps512(row(0)), row(4), 1);
    return _mm512_insertf32x4(_mm512_insertf32x4(two, row(8), 2), row(12), 3);
#elif defined(__AVX2__)
    return _mm256_insertf128_ps(_mm256_castps128_ps256(row(0)), row(4), 1);
#else
    return row(0);
#endif
}

// In each four lanes, interleave the first or the second two of a and b.
template <int Half, int... N> LANEWISE Floats zip(Floats a, Floats b, std::integer_sequence<int, N...>) {
    return Floats{(N % 2 ? b[N / 4 * 4 + 2 * Half + N % 4 / 2] : a[N / 4 * 4 + 2 * Half + N % 4 / 2])...};
}
template <int Half> LANEWISE Floats zip(Floats a, Floats b) { return zip<Half>(a, b, std::make_integer_sequence<int, LANE_COUNT>{}); }

// Lane n of four columns gets the start of row rows[n] of an (n, WIDTH) table.
template <int WIDTH> LANEWISE void gather(const float* table, const int* rows, Floats* columns) {
    const Floats a = spaced_rows<WIDTH>(table, rows), b = spaced_rows<WIDTH>(table, rows + 1);
    const Floats c = spaced_rows<WIDTH>(table, rows + 2), d = spaced_rows<WIDTH>(table, rows + 3);
    columns[0] = zip<0>(zip<0>(a, c), zip<0>(b, d));
    columns[1] = zip<1>(zip<0>(a, c), zip<0>(b, d));
    columns[2] = zip<0>(zip<1>(a, c), zip<1>(b, d));
    columns[3] = zip<1>(zip<1>(a, c), zip<1>(b, d));
}

template <int WIDTH, int First> LANEWISE void save_spaced(float* table, Floats rows) {
    for (int n = 0; n < LANE_COUNT; n += 4) *reinterpret_cast<Row*>(table + WIDTH * (First + n)) = reinterpret_cast<const Row*>(&rows)[n / 4];
}

// The reverse, to consecutive rows.
template <int WIDTH> LANEWISE void save_rows(float* table, const Floats* columns) {
    const Floats first = columns[0], second = columns[1], third = columns[2], fourth = columns[3];
    save_spaced<WIDTH, 0>(table, zip<0>(zip<0>(first, third), zip<0>(second, fourth)));
    save_spaced<WIDTH, 1>(table, zip<1>(zip<0>(first, third), zip<0>(second, fourth)));
    save_spaced<WIDTH, 2>(table, zip<0>(zip<1>(first, third), zip<1>(second, fourth)));
    save_spaced<WIDTH, 3>(table, zip<1>(zip<1>(first, third), zip<1>(second, fourth)));
}

#if defined(__AVX512F__)
LANEWISE Floats lesser(Floats a, Floats b) { return _mm512_min_ps(a, b); }
#elif defined(__AVX2__)
LANEWISE Floats lesser(Floats a, Floats b) { return _mm256_min_ps(a, b); }
#endif

LANEWISE Floats root(Floats x) {
    for (int n = 0; n < LANE_COUNT; ++n) x[n] = __builtin_sqrtf(x[n]);
    return x;
}

}  // namespace
