// A BVH of boxes over triangles and segments in space: the nearest point of them, and which of them cross.
#pragma once
#include "../common/boxes.cuh"

using Position = Place<3>;
using Arrow = Offset<3>;

DEVICE Arrow cross(Arrow a, Arrow b) {
    return {{a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]}};
}
DEVICE Arrow unit(Arrow a) { return a * (1 / greater(length(a), 1e-30f)); }
DEVICE Arrow limited(Arrow a, float most) { return a * lesser(1.0f, most / greater(length(a), 1e-30f)); }
DEVICE Position between(Position a, Position b, double t) {
    return by_axis<double, 3>([&](int axis) { return a[axis] + t * (b[axis] - a[axis]); });
}
DEVICE Position centre_of(Position a, Position b, Position c) { return between(between(a, b, 0.5), c, 1.0 / 3); }

constexpr int DROPPED_BITS = 21;  // of an item's place on the curve, to make room in its key for its owner

// Level 0 has a box for each item, in `order`. A box's fourth coordinate is the owner.
struct Bvh : Boxes {
    const double* xyz;
    const int* items;  // (m, 3) nodes; a segment repeats its last
    const int* owner;  // (m): the patch or curve
    const int* order;
    DEVICE int node(int item, int k) const { return items[3 * Index(item) + k]; }
    DEVICE Position corner(int item, int k) const { return point_at<3>(xyz, node(item, k)); }
    DEVICE bool is_segment(int item) const { return node(item, 1) == node(item, 2); }
};
#define BVH_ARGS                                                                                               \
    const double *bvh_xyz, const int *bvh_items, const int *bvh_owner, const int *bvh_order, float *bvh_boxes, \
        const int *bvh_level_start, int bvh_levels, int bvh_leaves
#define BVH \
    Bvh { {bvh_boxes, bvh_level_start, bvh_levels, bvh_leaves}, bvh_xyz, bvh_items, bvh_owner, bvh_order }

DEVICE void fit_box(const Bvh& bvh, int level, Index k) {
    if (level || k >= bvh.leaves) return bvh.fit_to_children(level, k);
    const int item = bvh.order[k];
    bvh.fit(k, 3, [&](int corner, int axis) {
        return axis < 3 ? float(bvh.corner(item, corner)[axis]) : float(bvh.owner[item]);
    });
}

// The nearest point of an item. `facing` is a triangle's unit normal, or a segment's direction.
struct ClosestPoint {
    int item;
    float squared;  // distance
    Arrow weights, facing;
    bool inside;
};

DEVICE ClosestPoint closest_point_on(const Bvh& bvh, int item, Position p) {
    const Position at[3] = {bvh.corner(item, 0), bvh.corner(item, 1), bvh.corner(item, 2)};
    const Arrow to[3] = {at[0] - p, at[1] - p, at[2] - p};
    const Arrow side[3] = {at[1] - at[0], at[2] - at[1], at[0] - at[2]};
    const bool segment = bvh.is_segment(item);
    ClosestPoint closest{item, 1e30f, {}, unit(segment ? side[0] : cross(side[0], side[1])), !segment};
    Arrow share;
    UNROLL
    for (int k = 0; k < 3; ++k) {
        share[(k + 2) % 3] = dot(closest.facing, cross(to[k], side[k]));
        closest.inside = closest.inside && share[(k + 2) % 3] > 0;
    }
    if (closest.inside) {
        const float height = dot(closest.facing, to[0]);
        return {item, height * height, share * (1 / (share[0] + share[1] + share[2])), closest.facing, true};
    }
    UNROLL
    for (int k = 0; k < 3; ++k) {
        const float t = clamped(-dot(to[k], side[k]) / greater(dot(side[k], side[k]), 1e-37f), 0.0f, 1.0f);
        const Arrow gap = to[k] + side[k] * t;
        if (dot(gap, gap) >= closest.squared) continue;
        closest.squared = dot(gap, gap);
        closest.weights[k] = 1 - t;
        closest.weights[(k + 1) % 3] = t;
        closest.weights[(k + 2) % 3] = 0;
    }
    return closest;
}

DEVICE Position place_of(const Bvh& bvh, const ClosestPoint& closest, Position p) {
    const Position a = bvh.corner(closest.item, 0);
    const Position b = bvh.corner(closest.item, 1);
    const Position c = bvh.corner(closest.item, 2);
    if (closest.inside) return p + closest.facing * dot(closest.facing, a - p);
    return by_axis<double, 3>([&](int axis) {
        return a[axis] + closest.weights[1] * (b[axis] - a[axis]) + closest.weights[2] * (c[axis] - a[axis]);
    });
}

constexpr float SETTLED = 0.03f;  // of the reach: a point this near over its last item has not left it

// The nearest point within `reach` on the owner's items that do not face against `facing`, so that two sheets which lie
// close never mix. Its item is -1 if there is none. `hint` is an item that lies near, or -1.
DEVICE_CALL ClosestPoint nearest(const Bvh& bvh, Position p, int owner, Arrow facing, int hint, float reach) {
    ClosestPoint best{-1, reach * reach, {}, {}, false};
    const auto offer = [&](int item) {
        if (bvh.owner[item] != owner) return;
        const ClosestPoint closest = closest_point_on(bvh, item, p);
        if (closest.squared < best.squared && dot(closest.facing, facing) >= 0) best = closest;
    };
    if (hint >= 0) offer(hint);
    const bool over =
        best.inside || (best.item >= 0 && bvh.is_segment(hint) && best.weights[0] > 0 && best.weights[0] < 1);
    if (over && best.squared <= SETTLED * SETTLED * reach * reach) return best;
    const Arrow at = p - Position{};
    const auto gap = [&](Box box) {
        const bool has_owner = greater(box.low(3) - float(owner), float(owner) - box.high(3)) <= 0;
        return box.squared_gap(at) + (has_owner ? 0 : FAR_AWAY);
    };
    bvh.search_nearest(gap, best.squared, [&](int leaf) {
        if (bvh.order[leaf] != hint) offer(bvh.order[leaf]);
    });
    return best;
}

constexpr float GRAZING = 1e-4f;  // of a side's length: float32 files touch by less than this without crossing

// Six times the volume of the tetrahedron, in float64: in float32, a needle's plane would be off by more than its
// width.
DEVICE double volume_between(Position a, Position b, Position c, Position d) {
    double sum = 0;
    UNROLL
    for (int axis = 0; axis < 3; ++axis) {
        const int j = (axis + 1) % 3;
        const int k = (axis + 2) % 3;
        sum += (d[axis] - a[axis]) * ((b[j] - a[j]) * (c[k] - a[k]) - (b[k] - a[k]) * (c[j] - a[j]));
    }
    return sum;
}

// Whether the segment from p to q passes through the triangle.
DEVICE bool pierces(const Bvh& bvh, int item, Position p, Position q) {
    const Position a = bvh.corner(item, 0);
    const Position b = bvh.corner(item, 1);
    const Position c = bvh.corner(item, 2);
    const double from = volume_between(a, b, c, p);
    const double to = volume_between(a, b, c, q);
    const double margin = GRAZING * length(q - p) * length(cross(b - a, c - a));
    if (lesser(from, to) >= -margin || greater(from, to) <= margin) return false;
    const double displacement = to - from;
    return displacement * volume_between(p, a, b, q) >= 0 && displacement * volume_between(p, b, c, q) >= 0 &&
           displacement * volume_between(p, c, a, q) >= 0;
}

DEVICE Arrow normal_of(const Bvh& bvh, int item) {
    return cross(bvh.corner(item, 1) - bvh.corner(item, 0), bvh.corner(item, 2) - bvh.corner(item, 0));
}
DEVICE bool has_node(const Bvh& bvh, int item, int node) {
    return (node == bvh.node(item, 0)) | (node == bvh.node(item, 1)) | (node == bvh.node(item, 2));
}

// Whether a side of one triangle passes through the other, which has neither of its ends.
DEVICE_CALL bool passes_through(const Bvh& bvh, int item, int other) {
    for (int k = 0; k < 3; ++k) {
        if (has_node(bvh, other, bvh.node(item, k)) || has_node(bvh, other, bvh.node(item, (k + 1) % 3))) continue;
        if (pierces(bvh, other, bvh.corner(item, k), bvh.corner(item, (k + 1) % 3))) return true;
    }
    return false;
}

// Whether a leaf's triangle crosses a later one's. Those that share a node and face one way are one sheet.
DEVICE bool crosses_another(const Bvh& bvh, Index leaf) {
    const Box own = bvh.box(0, leaf);
    const Arrow low = by_axis<float, 3>([&](int axis) { return own.low(axis); });
    const Arrow high = by_axis<float, 3>([&](int axis) { return own.high(axis); });
    const int item = bvh.order[leaf];
    const int nodes[3] = {bvh.node(item, 0), bvh.node(item, 1), bvh.node(item, 2)};
    const Arrow normal = normal_of(bvh, item);
    const auto overlaps = [&](Box box) {
        float apart = -FAR_AWAY;
        UNROLL
        for (int axis = 0; axis < 3; ++axis)
            apart = greater(apart, greater(box.low(axis) - high[axis], low[axis] - box.high(axis)));
        return apart <= 0;
    };
    bool found = false;
    bvh.search(
        overlaps,
        [&](int later) {
            const int other = bvh.order[later];
            const bool joined =
                has_node(bvh, other, nodes[0]) | has_node(bvh, other, nodes[1]) | has_node(bvh, other, nodes[2]);
            if (joined && dot(normal, normal_of(bvh, other)) >= 0) return true;
            found = passes_through(bvh, item, other) || passes_through(bvh, other, item);
            return !found;
        },
        int(leaf) + 1);
    return found;
}
