// A tree of boxes over triangles and segments in space: the nearest point of them, and which of them cross.
#pragma once
#include "../common/space.cuh"

using Position = Place<3>;
using Arrow = Offset<3>;

DEVICE Arrow cross(Arrow a, Arrow b) { return {{a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]}}; }
DEVICE Arrow unit(Arrow a) { return a * (1 / greater(length(a), 1e-30f)); }
DEVICE Arrow limited(Arrow a, float most) { return a * lesser(1.0f, most / greater(length(a), 1e-30f)); }
DEVICE Position between(Position a, Position b, double t) { return by_axis<double, 3>([&](int axis) { return a[axis] + t * (b[axis] - a[axis]); }); }
DEVICE Position centre_of(Position a, Position b, Position c) { return between(between(a, b, 0.5), c, 1.0 / 3); }

constexpr int BRANCHES = 4;
constexpr int DROPPED_BITS = 21;  // of an item's place on the curve, to make room in its key for its owner
constexpr float BOX_MARGIN = 3e-7f;  // more than float32 rounds a coordinate in [-1, 1] by

// Level 0 has a box for each item, in `order`; box k of a level holds boxes 4 k to 4 k + 3 of the level below.
struct Tree {
    const double* xyz;
    const int* items;  // (m, 3) nodes; a segment repeats its last
    const int* owner;  // (m): the patch or curve
    const int* order;
    float* boxes;  // (k, 2, 4): the least and greatest x, y, z and owner
    const int* level_start;
    int levels;
    DEVICE int node(int item, int k) const { return items[3 * Index(item) + k]; }
    DEVICE Position corner(int item, int k) const { return point_at<3>(xyz, node(item, k)); }
    DEVICE bool is_segment(int item) const { return node(item, 1) == node(item, 2); }
    DEVICE int width(int level) const { return level_start[level + 1] - level_start[level]; }
    DEVICE float* box(int level, Index k) const { return boxes + 8 * (level_start[level] + k); }

    // Visit each item whose box, and every box above it, is `wanted`: from box k of a level on.
    template <class Wanted, class Visit> DEVICE void search(int level, int k, Wanted wanted, Visit visit) const {
        while (level < levels) {  // each box is met at most once
            const bool open = k < width(level) && wanted(box(level, k));
            if (open && level) { --level; k *= BRANCHES; continue; }
            if (open) visit(order[k]);
            for (++k; k % BRANCHES == 0; k /= BRANCHES) ++level;
            if (level == levels - 1 && k) return;
        }
    }
};
#define TREE_ARGS const double* tree_xyz, const int* tree_items, const int* tree_owner, const int* tree_order, float* tree_boxes, const int* tree_level_start, int tree_levels
#define TREE Tree{tree_xyz, tree_items, tree_owner, tree_order, tree_boxes, tree_level_start, tree_levels}

DEVICE void fit_box(const Tree& tree, int level, Index k) {
    float low[4] = {1e30f, 1e30f, 1e30f, 1e30f}, high[4] = {-1e30f, -1e30f, -1e30f, -1e30f};
    const int parts = level ? int(lesser<Index>(BRANCHES, tree.width(level - 1) - BRANCHES * k)) : 3;
    for (int part = 0; part < parts; ++part) UNROLL for (int axis = 0; axis < 4; ++axis) {
        const float* below = level ? tree.box(level - 1, BRANCHES * k + part) : nullptr;
        const float at = level ? 0 : axis < 3 ? float(tree.corner(tree.order[k], part)[axis % 3]) : float(tree.owner[tree.order[k]]);
        low[axis] = lesser(low[axis], level ? below[axis] : at - BOX_MARGIN);
        high[axis] = greater(high[axis], level ? below[4 + axis] : at + BOX_MARGIN);
    }
    UNROLL for (int axis = 0; axis < 4; ++axis) { tree.box(level, k)[axis] = low[axis]; tree.box(level, k)[4 + axis] = high[axis]; }
}

// The nearest point of an item. `facing` is a triangle's unit normal, or a segment's direction.
struct Foot {
    int item;
    float squared;  // distance
    Arrow weights, facing;
    bool inside;
};

DEVICE Foot foot_on(const Tree& tree, int item, Position p) {
    const Position at[3] = {tree.corner(item, 0), tree.corner(item, 1), tree.corner(item, 2)};
    const Arrow to[3] = {at[0] - p, at[1] - p, at[2] - p}, side[3] = {at[1] - at[0], at[2] - at[1], at[0] - at[2]};
    const bool segment = tree.is_segment(item);
    Foot foot{item, 1e30f, {}, unit(segment ? side[0] : cross(side[0], side[1])), !segment};
    Arrow share;
    UNROLL for (int k = 0; k < 3; ++k) {
        share[(k + 2) % 3] = dot(foot.facing, cross(to[k], side[k]));
        foot.inside = foot.inside && share[(k + 2) % 3] > 0;
    }
    if (foot.inside) {
        const float height = dot(foot.facing, to[0]);
        return {item, height * height, share * (1 / (share[0] + share[1] + share[2])), foot.facing, true};
    }
    UNROLL for (int k = 0; k < 3; ++k) {
        const float t = clamped(-dot(to[k], side[k]) / greater(dot(side[k], side[k]), 1e-37f), 0.0f, 1.0f);
        const Arrow gap = to[k] + side[k] * t;
        if (dot(gap, gap) >= foot.squared) continue;
        foot.squared = dot(gap, gap);
        foot.weights[k] = 1 - t; foot.weights[(k + 1) % 3] = t; foot.weights[(k + 2) % 3] = 0;
    }
    return foot;
}

DEVICE Position place_of(const Tree& tree, const Foot& foot, Position p) {
    const Position a = tree.corner(foot.item, 0), b = tree.corner(foot.item, 1), c = tree.corner(foot.item, 2);
    if (foot.inside) return p + foot.facing * dot(foot.facing, a - p);
    return by_axis<double, 3>([&](int axis) { return a[axis] + foot.weights[1] * (b[axis] - a[axis]) + foot.weights[2] * (c[axis] - a[axis]); });
}

DEVICE float squared_gap(const float* box, Arrow at) {
    const Arrow gap = by_axis<float, 3>([&](int axis) { return greater(greater(box[axis] - at[axis], at[axis] - box[4 + axis]), 0.0f); });
    return dot(gap, gap);
}

constexpr float SETTLED = 0.03f;  // of the reach: a point this near over its last item has not left it

// The nearest point within `reach` on the owner's items that do not face against `facing`, so that two sheets which lie
// close never mix. Its item is -1 if there is none. `hint` is an item that lies near, or -1.
DEVICE_CALL Foot nearest(const Tree& tree, Position p, int owner, Arrow facing, int hint, float reach) {
    Foot best{-1, reach * reach, {}, {}, false};
    const auto offer = [&](int item) {
        if (tree.owner[item] != owner) return;
        const Foot foot = foot_on(tree, item, p);
        if (foot.squared < best.squared && dot(foot.facing, facing) >= 0) best = foot;
    };
    if (hint >= 0) offer(hint);
    const bool over = best.inside || (best.item >= 0 && tree.is_segment(hint) && best.weights[0] > 0 && best.weights[0] < 1);
    if (over && best.squared <= SETTLED * SETTLED * reach * reach) return best;
    const Arrow at = p - Position{};
    tree.search(tree.levels - 1, 0, [&](const float* box) {
        return (squared_gap(box, at) < best.squared) & (box[3] <= float(owner)) & (box[7] >= float(owner));
    }, offer);
    return best;
}

constexpr float GRAZING = 1e-4f;  // of a side's length: float32 files touch by less than this without crossing

// Six times the volume of the tetrahedron, in float64: in float32, a needle's plane would be off by more than its width.
DEVICE double volume_between(Position a, Position b, Position c, Position d) {
    double sum = 0;
    UNROLL for (int axis = 0; axis < 3; ++axis) {
        const int j = (axis + 1) % 3, k = (axis + 2) % 3;
        sum += (d[axis] - a[axis]) * ((b[j] - a[j]) * (c[k] - a[k]) - (b[k] - a[k]) * (c[j] - a[j]));
    }
    return sum;
}

// Whether the segment from p to q passes through the triangle.
DEVICE bool pierces(const Tree& tree, int item, Position p, Position q) {
    const Position a = tree.corner(item, 0), b = tree.corner(item, 1), c = tree.corner(item, 2);
    const double from = volume_between(a, b, c, p), to = volume_between(a, b, c, q);
    const double margin = GRAZING * length(q - p) * length(cross(b - a, c - a));
    if (lesser(from, to) >= -margin || greater(from, to) <= margin) return false;
    const double way = to - from;
    return way * volume_between(p, a, b, q) >= 0 && way * volume_between(p, b, c, q) >= 0 && way * volume_between(p, c, a, q) >= 0;
}

DEVICE Arrow normal_of(const Tree& tree, int item) { return cross(tree.corner(item, 1) - tree.corner(item, 0), tree.corner(item, 2) - tree.corner(item, 0)); }
DEVICE bool has_node(const Tree& tree, int item, int node) { return (node == tree.node(item, 0)) | (node == tree.node(item, 1)) | (node == tree.node(item, 2)); }

// Whether a side of one triangle passes through the other, which has neither of its ends.
DEVICE_CALL bool passes_through(const Tree& tree, int item, int other) {
    for (int k = 0; k < 3; ++k) {
        if (has_node(tree, other, tree.node(item, k)) || has_node(tree, other, tree.node(item, (k + 1) % 3))) continue;
        if (pierces(tree, other, tree.corner(item, k), tree.corner(item, (k + 1) % 3))) return true;
    }
    return false;
}

// Whether a leaf's triangle crosses a later one's. Those that share a node and face one way are one sheet.
DEVICE bool crosses_another(const Tree& tree, Index leaf) {
    const float* own = tree.box(0, leaf);
    const int item = tree.order[leaf], nodes[3] = {tree.node(item, 0), tree.node(item, 1), tree.node(item, 2)};
    const Arrow normal = normal_of(tree, item);
    bool found = false;
    tree.search(0, int(leaf), [&](const float* box) {
        return (box[0] <= own[4]) & (box[1] <= own[5]) & (box[2] <= own[6]) & (box[4] >= own[0]) & (box[5] >= own[1]) & (box[6] >= own[2]);
    }, [&](int other) {
        const bool joined = has_node(tree, other, nodes[0]) | has_node(tree, other, nodes[1]) | has_node(tree, other, nodes[2]);
        if (joined && dot(normal, normal_of(tree, other)) >= 0) return;
        found = found || passes_through(tree, item, other) || passes_through(tree, other, item);
    });
    return found;
}
