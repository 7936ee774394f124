// A BVH of boxes over points that have sizes: the size that they allow at a place, and which of them lie near one.
#pragma once
#include "../common/pairs.cuh"
#include "../surface/bvh.cuh"

// Level 0 has a box for each point, in `order`. A box's fourth coordinate is the size.
struct Cloud : Boxes {
    const double* xyz;
    const float* size;
    const int* order;

    DEVICE Position at(int v) const { return point_at<3>(xyz, v); }

    // Visit each point that may lie within `reach` times the mean of its size and this one, until a visit returns
    // false. A point counts as no larger than `largest`.
    template <class Visit>
    DEVICE void each_touching(Position p, float own, float largest, float reach, Visit visit) const {
        const Arrow from = p - Position{};
        const auto is_near = [&](Box box) {
            const float radius = 0.5f * reach * (own + clamped(box.high(3), 0.0f, largest));
            return box.squared_gap(from) < radius * radius;
        };
        search(is_near, [&](int leaf) { return visit(order[leaf]); });
    }

    // The same, within a radius.
    template <class Visit>
    DEVICE void each_within(Position p, float radius, Visit visit) const {
        const Arrow from = p - Position{};
        search([&](Box box) { return box.squared_gap(from) < radius * radius; },
               [&](int leaf) { return visit(order[leaf]); });
    }
};
#define CLOUD_ARGS                                                                                \
    const double *cloud_xyz, const float *cloud_size, const int *cloud_order, float *cloud_boxes, \
        const int *cloud_level_start, int cloud_levels, int cloud_leaves
#define CLOUD \
    Cloud { {cloud_boxes, cloud_level_start, cloud_levels, cloud_leaves}, cloud_xyz, cloud_size, cloud_order }

DEVICE void fit_cloud_box(const Cloud& cloud, int level, Index k) {
    if (level || k >= cloud.leaves) return cloud.fit_to_children(level, k);
    const int v = cloud.order[k];
    cloud.fit(k, 1, [&](int, int axis) { return axis < 3 ? float(cloud.at(v)[axis]) : cloud.size[v]; });
}

struct Allowed {
    float size;
    int point;
};

// Each point allows hypot(its size, grade * distance). The least of those, if it is under `most`; else the point is -1.
DEVICE Allowed least_cone(const Cloud& cloud, Position p, float grade, float most) {
    const Arrow from = p - Position{};
    const float steepness = grade * grade;
    float least = most * most;
    int point = -1;
    const auto gap = [&](Box box) {
        const float size = greater(box.low(3), 0.0f);
        return steepness * box.squared_gap(from) + size * size;
    };
    cloud.search_nearest(gap, least, [&](int leaf) {
        const int v = cloud.order[leaf];
        const Arrow away = cloud.at(v) - p;
        const float squared = steepness * dot(away, away) + cloud.size[v] * cloud.size[v];
        point = squared < least ? v : point;
        least = lesser(squared, least);
    });
    return {point < 0 ? most : root(least), point};
}

// times a bubble's own size: the places of larger ones would not fit a spot's period
constexpr float LARGEST_NEIGHBOUR = 3.0f;

// The bubbles that push one, the nearest first if there are too many. It pads its list with itself.
DEVICE void list_touching(const Cloud& cloud, const Lists& lists, int v, float reach) {
    const float own = cloud.size[v];
    const float largest = LARGEST_NEIGHBOUR * own;
    Nearest<LONGEST_LIST<3>> near;
    cloud.each_touching(cloud.at(v), own, largest, reach, [&](int u) {
        const Arrow away = cloud.at(u) - cloud.at(v);
        const float wanted = 0.5f * (own + lesser(cloud.size[u], largest));
        const float squared = dot(away, away) / (wanted * wanted);
        near.offer(squared, u, (u != v) & (squared < reach * reach));
        return true;
    });
    if (near.count > lists.width || near.overflowed) near.sort();
    for (int k = 0; k < lists.width; ++k)
        lists.at(v, k) = k < near.count ? near[k] : v;
}
