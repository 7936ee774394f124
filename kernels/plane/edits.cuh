// Flip, split and collapse. Each keeps the web a valid triangulation, and touches only the triangles that it claims.
#pragma once
#include "web.cuh"

constexpr int NO_EDIT = 0, FLIP = 1, SPLIT = 2, COLLAPSE = 3;

// A flip or split of side `a` with twin `b` (or -1); a collapse of bubble `a` into bubble `b`.
struct Edit { int kind, a, b; };

// The energy that flipping a side frees; -FLAT if it cannot be flipped.
template <class Size> DEVICE_CALL float flip_gain(const Bubbles& bubbles, const Web& web, const Weights& weights, int side, int twin) {
    if (twin < 0 || web.walls[side] >= 0) return -FLAT;
    const auto a = node_of<Size>(bubbles, web.cells[side]), b = node_of<Size>(bubbles, web.ahead(side));
    const auto p = node_of<Size>(bubbles, web.behind(side)), q = node_of<Size>(bubbles, web.behind(twin));
    const float left = distortion(a, q, p), right = distortion(b, p, q);
    if (greater(left, right) >= FLAT) return -FLAT;
    const float before = shape_energy(weights, distortion(a, b, p)).value + shape_energy(weights, distortion(b, a, q)).value;
    const float after = shape_energy(weights, left).value + shape_energy(weights, right).value +
                        corner_energy(a, q, p, web.walls[Web::after(twin)], web.walls[Web::before(side)]) +
                        corner_energy(b, p, q, web.walls[Web::after(side)], web.walls[Web::before(twin)]);
    return lesser(before - 1.001f * after, FLAT);  // the margin stops round-off from flipping a square for ever
}

// How many triangles a bubble has beyond a crystal's six, or three on the boundary. Corners have no such rule.
DEVICE int excess_triangles(const Bubbles& bubbles, const Web& web, int v) {
    int count = 0;
    FOR_CORNERS(c, web, v) ++count;
    return bubbles.track[v] == FIXED ? 0 : count - (bubbles.track[v] >= 0 && count < 5 ? 3 : 6);
}

// The best flip among the sides from bubble v to higher bubbles. `order` is the worth of a step towards a crystal.
template <class Size>
DEVICE Edit best_flip(const Bubbles& bubbles, const Web& web, const Weights& weights, int v, float order, float& gain) {
    Edit best{NO_EDIT, 0, 0};
    gain = 0;
    const auto own = node_of<Size>(bubbles, v);
    FOR_CORNERS(c, web, v) {
        if (web.ahead(c) < v) continue;
        const int twin = web.twin(c);
        if (twin < 0) continue;
        // A flip that would lengthen the diagonal by a third is not worth rating.
        const Vec old = own.size.unit(point_at(bubbles.xy, web.ahead(c)) - own.at);
        const Vec fresh = own.size.unit(point_at(bubbles.xy, web.behind(c)) - point_at(bubbles.xy, web.behind(twin)));
        float freed = 0;
        if (order > 0)
            freed = order * (excess_triangles(bubbles, web, v) + excess_triangles(bubbles, web, web.ahead(c)) - 2 -
                             excess_triangles(bubbles, web, web.behind(c)) - excess_triangles(bubbles, web, web.behind(twin)));
        const bool square = magnitude(dot(old, fresh)) < 0.5f * magnitude(cross(old, fresh));
        if (freed <= 0 && square && dot(fresh, fresh) > 1.8f * dot(old, old)) continue;
        freed += flip_gain<Size>(bubbles, web, weights, c, twin);
        if (freed > gain) { gain = freed; best = {FLIP, c, twin}; }
    }
    return best;
}

template <class Size> struct Midpoint { Node<Size> node; int track; double along; };

template <class Size> DEVICE_CALL Midpoint<Size> midpoint_of(const Bubbles& bubbles, const Web& web, const Curves& curves, int side) {
    const int i = web.cells[side], j = web.ahead(side), wall = web.walls[side];
    const auto a = node_of<Size>(bubbles, i), b = node_of<Size>(bubbles, j);
    const Size size = (a.size + b.size) * 0.5f;
    if (wall < 0) return {{{0.5 * (a.at.x + b.at.x), 0.5 * (a.at.y + b.at.y)}, size}, FREE, 0};
    const int chain = wall / 2, from = wall % 2 ? j : i, to = wall % 2 ? i : j;
    const double along = halfway(curves, chain, bubbles.along[from] >= 0 ? bubbles.along[from] : curves.chain_start[chain],
                                 bubbles.along[to] >= 0 ? bubbles.along[to] : curves.chain_start[chain + 1]);
    return {{on_chain(curves, chain, along).at, size}, chain, along};
}

template <class Size> DEVICE bool can_split(const Bubbles& bubbles, const Web& web, const Curves& curves, int side, int twin) {
    if (web.walls[side] >= 0 ? curves.frozen[web.walls[side] / 2] : twin < 0) return false;
    const auto middle = midpoint_of<Size>(bubbles, web, curves, side).node;
    for (int half = 0; half < (twin < 0 ? 1 : 2); ++half) {
        const int c = half ? twin : side;
        const auto apex = node_of<Size>(bubbles, web.behind(c));
        if (distortion(node_of<Size>(bubbles, web.cells[c]), middle, apex) >= FLAT) return false;
        if (distortion(middle, node_of<Size>(bubbles, web.ahead(c)), apex) >= FLAT) return false;
    }
    return true;
}

// Whether bubble v can merge into its neighbour `into`, leaving no side longer than `longest`.
template <class Size> DEVICE_CALL bool can_collapse(const Bubbles& bubbles, const Web& web, int v, int into, float longest) {
    if (!mobile(bubbles.track[v])) return false;
    const auto target = node_of<Size>(bubbles, into);
    bool permitted = bubbles.track[v] == FREE;  // a sliding bubble merges only along its curve
    float worst_before = 1, worst_after = 0;
    FOR_CORNERS(c, web, v) {
        const bool wall_ahead = web.walls[c] >= 0, wall_behind = web.walls[Web::before(c)] >= 0;
        if (wall_ahead && wall_behind) return false;
        const auto a = node_of<Size>(bubbles, web.ahead(c)), b = node_of<Size>(bubbles, web.behind(c));
        worst_before = greater(worst_before, distortion(node_of<Size>(bubbles, v), a, b));
        if (web.ahead(c) == into) permitted |= wall_ahead;
        else if (web.behind(c) == into) permitted |= wall_behind;
        else if (greater(stretch(target, a), stretch(target, b)) > longest) return false;
        else worst_after = greater(worst_after, distortion(target, a, b));
    }
    return permitted && worst_after < lesser(FLAT, 8 * worst_before);
}

// When a bubble asks for a split or a collapse: by its longest or shortest side, or, with some chance, by its overlap ratio.
struct Limits { float longest, shortest, sparse, crowded, chance; };
#define LIMIT_ARGS float longest, float shortest, float sparse, float crowded, float chance
#define LIMITS Limits{longest, shortest, sparse, crowded, chance}

template <class Size>
DEVICE Edit best_resize(const Bubbles& bubbles, const Web& web, const Curves& curves, const Limits& limits, int v, unsigned salt, float& urgency) {
    const auto own = node_of<Size>(bubbles, v);
    float longest = 0, shortest = 1e30f, total = 0;
    int long_side = -1, closest = -1, count = 0;
    FOR_CORNERS(c, web, v)
        for (int back = 0; back < 2; ++back) {
            const int side = back ? Web::before(c) : c, other = back ? web.behind(c) : web.ahead(c), wall = web.walls[side];
            if (back && wall < 0) continue;  // the next triangle has this side too
            const float w = stretch(own, node_of<Size>(bubbles, other));
            total += w; ++count;
            if (w > longest && (wall < 0 || !curves.frozen[wall / 2])) { longest = w; long_side = side; }
            if (w < shortest && (wall >= 0 || bubbles.track[v] == FREE)) { shortest = w; closest = other; }
        }
    if (count == 0) return {NO_EDIT, 0, 0};
    const float overlap = 6 * (2 - total / count);
    const bool drawn = uniform(v, salt) < limits.chance;
    if (closest >= 0 && (shortest < limits.shortest || (drawn && overlap > limits.crowded)) &&
        can_collapse<Size>(bubbles, web, v, closest, 1.35f * limits.longest)) {
        urgency = 1 / greater(shortest, 1e-6f);
        return {COLLAPSE, v, closest};
    }
    if (long_side >= 0 && (longest > limits.longest || (drawn && overlap < limits.sparse))) {
        const int twin = web.twin(long_side);
        urgency = longest;
        if (can_split<Size>(bubbles, web, curves, long_side, twin)) return {SPLIT, long_side, twin};
    }
    return {NO_EDIT, 0, 0};
}

// Urgency ranks coarsely, so that a smooth field does not line the edits up to win one at a time.
DEVICE Key priority(float urgency, unsigned who, unsigned salt) { return Key(bits_of(urgency) >> 21) << 32 | scramble(who, salt); }

template <class Visit> DEVICE void for_each_claimed(const Web& web, Edit edit, Visit visit) {
    if (edit.kind == COLLAPSE) {
        FOR_CORNERS(c, web, edit.a) visit(c / 3);
    } else if (edit.kind != NO_EDIT) {
        visit(edit.a / 3);
        if (edit.b >= 0) visit(edit.b / 3);
    }
}

DEVICE void set_cell(const Web& web, Index t, int a, int b, int c, int wall_ab, int wall_bc, int wall_ca) {
    web.cells[3 * t] = a; web.cells[3 * t + 1] = b; web.cells[3 * t + 2] = c;
    web.walls[3 * t] = wall_ab; web.walls[3 * t + 1] = wall_bc; web.walls[3 * t + 2] = wall_ca;
}
DEVICE void clear_cell(const Web& web, Index t) { set_cell(web, t, -1, -1, -1, -1, -1, -1); }

DEVICE void flip(const Web& web, int side, int twin) {
    const int a = web.cells[side], b = web.ahead(side), p = web.behind(side), q = web.behind(twin);
    const int bp = web.walls[Web::after(side)], pa = web.walls[Web::before(side)];
    const int aq = web.walls[Web::after(twin)], qb = web.walls[Web::before(twin)];
    set_cell(web, side / 3, a, q, p, aq, -1, pa);
    set_cell(web, twin / 3, b, p, q, bp, -1, qb);
}

// A split takes bubble `spare` and the triangles `spare_cell` and `spare_cell` + 1.
template <class Size>
DEVICE void split(const Bubbles& bubbles, const Web& web, const Curves& curves, int side, int twin, int spare, Index spare_cell) {
    const auto middle = midpoint_of<Size>(bubbles, web, curves, side);
    store(bubbles.xy, spare, middle.node.at);
    middle.node.size.save(bubbles.size, spare);
    bubbles.home[spare] = bubbles.home[web.cells[side]];
    bubbles.track[spare] = middle.track;
    bubbles.along[spare] = middle.along;
    for (int half = 0; half < (twin < 0 ? 1 : 2); ++half) {
        const int c = half ? twin : side, a = web.cells[c], b = web.ahead(c), p = web.behind(c);
        const int ab = web.walls[c], bp = web.walls[Web::after(c)], pa = web.walls[Web::before(c)];
        set_cell(web, c / 3, a, spare, p, ab, -1, pa);
        set_cell(web, spare_cell + half, spare, b, p, ab, bp, -1);
    }
}

DEVICE void collapse(const Bubbles& bubbles, const Web& web, int v, int into) {
    // The far side of a triangle that vanishes hands its wall to the side that takes its place.
    FOR_CORNERS(gone, web, v) {
        const int wall = web.walls[Web::after(gone)];
        if (wall < 0) continue;
        FOR_CORNERS(c, web, v) {
            if (web.ahead(gone) == into && web.ahead(c) == web.behind(gone)) web.walls[c] = wall;
            if (web.behind(gone) == into && web.behind(c) == web.ahead(gone)) web.walls[Web::before(c)] = wall;
        }
    }
    FOR_CORNERS(c, web, v) {
        if (web.ahead(c) == into || web.behind(c) == into) clear_cell(web, c / 3);
        else web.cells[c] = into;
    }
    bubbles.track[v] = DEAD;
}

template <class Size>
DEVICE_CALL void apply_edit(const Bubbles& bubbles, const Web& web, const Curves& curves, Edit edit, int spare, Index spare_cell) {
    if (edit.kind == FLIP) flip(web, edit.a, edit.b);
    if (edit.kind == SPLIT) split<Size>(bubbles, web, curves, edit.a, edit.b, spare, spare_cell);
    if (edit.kind == COLLAPSE) collapse(bubbles, web, edit.a, edit.b);
}
