// Ellipsoids. A bubble's frame is the map of determinant 1 that makes its ellipsoid a ball of its size.
#pragma once
#include "../surface/bvh.cuh"

constexpr int FRAME_ENTRIES = 6;

// The upper triangle of a matrix, by rows: a Cholesky factor of the metric, times the size.
struct Frame {
    float xx, xy, xz, yy, yz, zz;

    DEVICE Arrow operator*(Arrow v) const {
        return {{xx * v[0] + xy * v[1] + xz * v[2], yy * v[1] + yz * v[2], zz * v[2]}};
    }
    DEVICE Arrow transposed_times(Arrow v) const {
        return {{xx * v[0], xy * v[0] + yy * v[1], xz * v[0] + yz * v[1] + zz * v[2]}};
    }
    DEVICE Frame after(const Frame& b) const {
        return {xx * b.xx, xx * b.xy + xy * b.yy, xx * b.xz + xy * b.yz + xz * b.zz,
                yy * b.yy, yy * b.yz + yz * b.zz, zz * b.zz};
    }
    DEVICE Frame inverse() const {
        const float x = 1 / xx, y = 1 / yy, z = 1 / zz;
        return {x, -xy * x * y, (xy * yz * y - xz) * x * z, y, -yz * y * z, z};
    }
    // No vector grows by more.
    DEVICE float most_stretch() const {
        return 1 + root((xx - 1) * (xx - 1) + (yy - 1) * (yy - 1) + (zz - 1) * (zz - 1) + xy * xy + xz * xz + yz * yz);
    }
};

// Frames side by side, so that a processor works on a vector of them.
template <int WIDTH>
struct Frames {
    float entries[FRAME_ENTRIES][WIDTH];

    DEVICE Frame at(int lane) const {
        return {entries[0][lane], entries[1][lane], entries[2][lane],
                entries[3][lane], entries[4][lane], entries[5][lane]};
    }
    DEVICE void put(int lane, const Frame& frame) {
        const float given[FRAME_ENTRIES] = {frame.xx, frame.xy, frame.xz, frame.yy, frame.yz, frame.zz};
        UNROLL
        for (int k = 0; k < FRAME_ENTRIES; ++k)
            entries[k][lane] = given[k];
    }
};

// What a bubble measures by. Among balls, the frame is never read.
struct Gauge {
    float size;
    Frame frame;

    DEVICE float measure(Arrow offset) const { return length(frame * offset) / size; }
};

DEVICE Gauge mean_of(const Gauge& one, const Gauge& other) {
    const Frame &a = one.frame, &b = other.frame;
    return {(one.size + other.size) / 2,
            {(a.xx + b.xx) / 2, (a.xy + b.xy) / 2, (a.xz + b.xz) / 2, (a.yy + b.yy) / 2, (a.yz + b.yz) / 2,
             (a.zz + b.zz) / 2}};
}

// An edge's length in a metric that varies geometrically along it: Carlson's bound on the logarithmic mean.
DEVICE float stretch_of(Arrow offset, const Gauge& one, const Gauge& other) {
    const float a = one.measure(offset);
    const float b = other.measure(offset);
    return (4 * root(a * b) + a + b) / 6;
}
