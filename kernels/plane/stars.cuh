// Delaunay stars from each bubble's surroundings. What cannot be certified is left to the exact triangulator.
#pragma once
#include "../common/hash.cuh"

constexpr int STAR_WIDTH = 8;
constexpr float STAR_REACH = 1.62f;   // every bubble within this many sizes is seen
constexpr float STAR_MARGIN = 2e-3f;  // a thousand times the float32 error of the cotangents compared

// Write bubble i's Delaunay neighbours, counter-clockwise, to column i of `stars`. Returns 0 if they are unclear.
DEVICE int find_star(const Hash& hash, const Bubbles& bubbles, Index i, int* stars, Index stride) {
    constexpr int K = 14;
    if (on_outline(bubbles.classification[i])) return 0;
    const Point p = point_at(bubbles.xy, i);
    const float h = bubbles.size[i];
    Nearest<K> near;
    for_each_near(hash, bubbles, p, h, STAR_REACH * h,
                  [&](int j, Vec d, bool within) { near.offer(dot(d, d), j, within & (j != i)); });
    near.sort();
    if (near.overflowed || near.count < 3) return 0;
    Vec offset[K];
    for (int k = 0; k < near.count; ++k) {
        if (on_outline(bubbles.classification[near[k]])) return 0;
        offset[k] = (point_at(bubbles.xy, near[k]) - p) * (1 / h);
    }
    if (dot(offset[0], offset[0]) < 0.04f) return 0;
    int current = 0;  // the nearest bubble is always a Delaunay neighbour
    for (int degree = 1; degree <= STAR_WIDTH; ++degree) {
        stars[(degree - 1) * stride + i] = near[current];
        const Vec a = offset[current];
        float best = 1e9f;
        float second = 1e9f;
        int next = -1;
        for (int k = 0; k < near.count; ++k) {
            const float sine = cross(a, offset[k]);
            const float cotangent = dot(offset[k], offset[k] - a) / greater(sine, 1e-4f) + float(sine <= 1e-4f) * 2e9f;
            second = lesser(second, greater(best, cotangent));
            next += (cotangent < best) * (k - next);
            best = lesser(best, cotangent);
        }
        // The circumcircle must lie where we have looked.
        if (next < 0 || second - best < STAR_MARGIN || dot(a, a) * (1 + best * best) > 0.98f * STAR_REACH * STAR_REACH)
            return 0;
        if (next == 0) return degree;
        current = next;
    }
    return 0;
}

// Count the triangles that bubble i owns, as their highest clear node, and write them unless `cells` is null.
DEVICE int own_triangles(const int* stars, Index stride, const Flag* degree, Index i, int* cells) {
    int count = 0;
    for (int k = 0; k < degree[i]; ++k) {
        const int a = stars[k * stride + i];
        const int b = stars[(k + 1 == degree[i] ? 0 : k + 1) * stride + i];
        if ((a > i && degree[a]) || (b > i && degree[b])) continue;
        if (cells) {
            cells[3 * count] = int(i);
            cells[3 * count + 1] = a;
            cells[3 * count + 2] = b;
        }
        ++count;
    }
    return count;
}
