// Spatial hashing by size class: each factor of two in size has a grid of its own, and all share one table.
#pragma once
#include "bubbles.cuh"

struct Hash {
    int* bucket;  // (2^bits): the latest bubble in each, or -1
    int* later;   // (n): the next bubble in the same bucket
    int bits;
    float base;    // class c holds sizes in [2^c, 2^(c + 1)) * base
    float spread;  // neighbours differ in size by at most this factor
};
#define HASH_ARGS int *bucket, int *later, int bits, float base, float spread
#define HASH \
    Hash { bucket, later, bits, base, spread }

constexpr float CELL_WIDTH = 2.4f;  // in the class's smallest size: a search then covers about 3 x 3 cells

DEVICE int size_class(const Hash& hash, float size) { return (bits_of(size) - bits_of(hash.base)) >> 23; }
DEVICE double cells_per_length(const Hash& hash, int level) {
    return 1.0f / (CELL_WIDTH * hash.base * float_of((level + 127) << 23));
}
// Cells of a row are adjacent in the table, and golden-ratio steps keep nearby rows apart in it.
DEVICE unsigned row_start(const Hash& hash, int level, Index row) {
    return (unsigned(row) * 2654435769u + unsigned(level) * 0x7F4A7C15u) >> (32 - hash.bits);
}
DEVICE unsigned slot(const Hash& hash, unsigned row, Index column) {
    return (row + unsigned(column)) & ((1u << hash.bits) - 1);
}

constexpr Index ROWS_PER_LAYER = 40503;  // in space, this joins a cell's second and third numbers into one row

template <int D>
DEVICE Index row_of(Place<D> p, double scale) {
    Index row = 0;
    UNROLL
    for (int axis = D - 1; axis > 0; --axis)
        row = row * ROWS_PER_LAYER + round_down(p[axis] * scale);
    return row;
}

template <int D>
DEVICE void hash_bubble(const Hash& hash, Place<D> p, float size, Index i) {
    int level = size_class(hash, size);
    double scale = cells_per_length(hash, level);
    unsigned at = slot(hash, row_start(hash, level, row_of(p, scale)), round_down(p[0] * scale));
    hash.later[i] = atomic_exchange(hash.bucket + at, int(i));
}

// The rows of cells that lie within `radius` of p along the axes from AXIS down to the second.
template <int AXIS, int D, class Visit>
DEVICE void for_each_row(Place<D> p, float radius, double scale, Index layer, Visit visit) {
    const Index last = round_down((p[AXIS] + radius) * scale);
    for (Index k = round_down((p[AXIS] - radius) * scale); k <= last; ++k)
        if constexpr (AXIS == 1)
            visit(layer * ROWS_PER_LAYER + k);
        else
            for_each_row<AXIS - 1>(p, radius, scale, layer * ROWS_PER_LAYER + k, visit);
}

// Call visit(j, offset to j, within) for the hashed bubbles around p, in no fixed order. `within` is true once for each
// that lies within `radius`. Visitors take it as a value, since a processor could not predict a branch on it.
template <int D, class Visit>
DEVICE void for_each_near(const Hash& hash, const Bubbles& bubbles, Place<D> p, float size, float radius, Visit visit) {
    const int finest = size_class(hash, size / hash.spread);
    const int coarsest = size_class(hash, size * hash.spread);
    for (int level = finest; level <= coarsest; ++level) {
        const double scale = cells_per_length(hash, level);
        const Index left = round_down((p[0] - radius) * scale);
        const Index right = round_down((p[0] + radius) * scale);
        for_each_row<D - 1>(p, radius, scale, 0, [&](Index row) {
            const unsigned start = row_start(hash, level, row);
            for (Index column = left; column <= right; ++column) {
                for (int j = hash.bucket[slot(hash, start, column)]; j >= 0; j = hash.later[j]) {
                    const Place<D> other = point_at<D>(bubbles.xy, j);
                    const Offset<D> d = other - p;
                    // rows of two layers may share buckets
                    const bool is_of_row = D == 2 || row_of(other, scale) == row;
                    visit(j, d,
                          is_of_row & (dot(d, d) < radius * radius) & (size_class(hash, bubbles.size[j]) == level));
                }
            }
        });
    }
}

// The K bubbles of least (key, index), once sorted. That removes the order that the table's atomics leave open.
template <int K>
struct Nearest {
    static constexpr int ROOM = K / 8 * 8 + 8;
    Index entry[ROOM] = {};
    int count = 0;
    bool overflowed = false;
    DEVICE int operator[](int k) const { return int(unsigned(entry[k])); }
    DEVICE void offer(float key, int j, bool wanted = true) {
        entry[count] = Index(bits_of(key)) << 32 | unsigned(j);
        count += wanted;
        if (count == ROOM) sort();
    }
    // By counting the lesser entries, which needs no branch.
    DEVICE void sort() {
        Index unsorted[ROOM], rank[ROOM] = {};
        VECTORISE
        for (int n = 0; n < ROOM; ++n)
            unsorted[n] = entry[n];
        for (int k = 0; k < count; ++k) {
            VECTORISE
            for (int n = 0; n < ROOM; ++n)
                rank[n] += unsorted[k] < unsorted[n];
        }
        for (int k = 0; k < count; ++k)
            entry[rank[k]] = unsorted[k];
        overflowed |= count > K;
        count = lesser(count, K);
    }
};
