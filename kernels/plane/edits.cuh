// Flip, split and collapse. Each keeps the corner table a valid triangulation, and touches only the triangles that it
// claims.
#pragma once
#include "plane_mesh.cuh"

constexpr int NO_EDIT = 0;
constexpr int FLIP = 1;
constexpr int SPLIT = 2;
constexpr int COLLAPSE = 3;

// A flip or split of side `a` with twin `b` (or -1); a collapse of bubble `a` into bubble `b`.
struct Edit {
    int kind, a, b;
};

// The energy that flipping a side frees; -FLAT if it cannot be flipped.
template <class Size>
DEVICE_CALL float flip_gain(const Bubbles& bubbles, const CornerTable& mesh, const Weights& weights, int side,
                            int twin) {
    if (twin < 0 || mesh.constraints[side] >= 0) return -FLAT;
    const auto a = node_of<Size>(bubbles, mesh.cells[side]);
    const auto b = node_of<Size>(bubbles, mesh.ahead(side));
    const auto p = node_of<Size>(bubbles, mesh.behind(side));
    const auto q = node_of<Size>(bubbles, mesh.behind(twin));
    const float left = distortion(a, q, p);
    const float right = distortion(b, p, q);
    if (greater(left, right) >= FLAT) return -FLAT;
    const float before =
        shape_energy(weights, distortion(a, b, p)).value + shape_energy(weights, distortion(b, a, q)).value;
    const float after =
        shape_energy(weights, left).value + shape_energy(weights, right).value +
        corner_energy(a, q, p, mesh.constraints[CornerTable::after(twin)],
                      mesh.constraints[CornerTable::before(side)]) +
        corner_energy(b, p, q, mesh.constraints[CornerTable::after(side)], mesh.constraints[CornerTable::before(twin)]);
    return lesser(before - 1.001f * after, FLAT);  // the margin stops round-off from flipping a square for ever
}

// How many triangles a bubble has beyond a crystal's six, or three on the boundary. Corners have no such rule.
DEVICE int excess_triangles(const Bubbles& bubbles, const CornerTable& mesh, int v) {
    int count = 0;
    FOR_CORNERS(c, mesh, v) {
        ++count;
    }
    return bubbles.classification[v] == FIXED ? 0 : count - (bubbles.classification[v] >= 0 && count < 5 ? 3 : 6);
}

// The best flip among the sides from bubble v to higher bubbles. `order` is the worth of a step towards a crystal.
template <class Size>
DEVICE Edit best_flip(const Bubbles& bubbles, const CornerTable& mesh, const Weights& weights, int v, float order,
                      float& gain) {
    Edit best{NO_EDIT, 0, 0};
    gain = 0;
    const auto own = node_of<Size>(bubbles, v);
    FOR_CORNERS(c, mesh, v) {
        if (mesh.ahead(c) < v) continue;
        const int twin = mesh.twin(c);
        if (twin < 0) continue;
        // A flip that would lengthen the diagonal by a third is not worth rating.
        const Vec old = own.size.unit(point_at(bubbles.xy, mesh.ahead(c)) - own.at);
        const Vec fresh = own.size.unit(point_at(bubbles.xy, mesh.behind(c)) - point_at(bubbles.xy, mesh.behind(twin)));
        float freed = 0;
        if (order > 0) {
            freed = order * (excess_triangles(bubbles, mesh, v) + excess_triangles(bubbles, mesh, mesh.ahead(c)) - 2 -
                             excess_triangles(bubbles, mesh, mesh.behind(c)) -
                             excess_triangles(bubbles, mesh, mesh.behind(twin)));
        }
        const bool square = magnitude(dot(old, fresh)) < 0.5f * magnitude(cross(old, fresh));
        if (freed <= 0 && square && dot(fresh, fresh) > 1.8f * dot(old, old)) continue;
        freed += flip_gain<Size>(bubbles, mesh, weights, c, twin);
        if (freed > gain) {
            gain = freed;
            best = {FLIP, c, twin};
        }
    }
    return best;
}

template <class Size>
struct Midpoint {
    Node<Size> node;
    int classification;
    double along;
};

template <class Size>
DEVICE_CALL Midpoint<Size> midpoint_of(const Bubbles& bubbles, const CornerTable& mesh, const Curves& curves,
                                       int side) {
    const int i = mesh.cells[side];
    const int j = mesh.ahead(side);
    const int constraint = mesh.constraints[side];
    const auto a = node_of<Size>(bubbles, i);
    const auto b = node_of<Size>(bubbles, j);
    const Size size = (a.size + b.size) * 0.5f;
    if (constraint < 0) return {{{0.5 * (a.at.x + b.at.x), 0.5 * (a.at.y + b.at.y)}, size}, FREE, 0};
    const int chain = constraint / 2;
    const int from = constraint % 2 ? j : i;
    const int to = constraint % 2 ? i : j;
    const double along =
        halfway(curves, chain, bubbles.along[from] >= 0 ? bubbles.along[from] : curves.chain_start[chain],
                bubbles.along[to] >= 0 ? bubbles.along[to] : curves.chain_start[chain + 1]);
    return {{on_chain(curves, chain, along).at, size}, chain, along};
}

template <class Size>
DEVICE bool can_split(const Bubbles& bubbles, const CornerTable& mesh, const Curves& curves, int side, int twin) {
    if (mesh.constraints[side] >= 0 ? curves.frozen[mesh.constraints[side] / 2] : twin < 0) return false;
    const auto middle = midpoint_of<Size>(bubbles, mesh, curves, side).node;
    for (int half = 0; half < (twin < 0 ? 1 : 2); ++half) {
        const int c = half ? twin : side;
        const auto apex = node_of<Size>(bubbles, mesh.behind(c));
        if (distortion(node_of<Size>(bubbles, mesh.cells[c]), middle, apex) >= FLAT) return false;
        if (distortion(middle, node_of<Size>(bubbles, mesh.ahead(c)), apex) >= FLAT) return false;
    }
    return true;
}

// Whether bubble v can merge into its neighbour `into`, leaving no side longer than `longest`.
template <class Size>
DEVICE_CALL bool can_collapse(const Bubbles& bubbles, const CornerTable& mesh, int v, int into, float longest) {
    if (!mobile(bubbles.classification[v])) return false;
    const auto target = node_of<Size>(bubbles, into);
    bool permitted = bubbles.classification[v] == FREE;  // a sliding bubble merges only along its curve
    float worst_before = 1;
    float worst_after = 0;
    FOR_CORNERS(c, mesh, v) {
        const bool constraint_ahead = mesh.constraints[c] >= 0;
        const bool constraint_behind = mesh.constraints[CornerTable::before(c)] >= 0;
        if (constraint_ahead && constraint_behind) return false;
        const auto a = node_of<Size>(bubbles, mesh.ahead(c));
        const auto b = node_of<Size>(bubbles, mesh.behind(c));
        worst_before = greater(worst_before, distortion(node_of<Size>(bubbles, v), a, b));
        if (mesh.ahead(c) == into)
            permitted |= constraint_ahead;
        else if (mesh.behind(c) == into)
            permitted |= constraint_behind;
        else if (greater(stretch(target, a), stretch(target, b)) > longest)
            return false;
        else
            worst_after = greater(worst_after, distortion(target, a, b));
    }
    return permitted && worst_after < lesser(FLAT, 8 * worst_before);
}

// When a bubble asks for a split or a collapse: by its longest or shortest side, or, with some chance, by its overlap
// ratio.
struct Limits {
    float longest, shortest, sparse, crowded, chance;
};
#define LIMIT_ARGS float longest, float shortest, float sparse, float crowded, float chance
#define LIMITS \
    Limits { longest, shortest, sparse, crowded, chance }

template <class Size>
DEVICE Edit best_resize(const Bubbles& bubbles, const CornerTable& mesh, const Curves& curves, const Limits& limits,
                        int v, unsigned salt, float& urgency) {
    const auto own = node_of<Size>(bubbles, v);
    float longest = 0;
    float shortest = 1e30f;
    float total = 0;
    int long_side = -1;
    int closest = -1;
    int count = 0;
    FOR_CORNERS(c, mesh, v) {
        for (int back = 0; back < 2; ++back) {
            const int side = back ? CornerTable::before(c) : c;
            const int other = back ? mesh.behind(c) : mesh.ahead(c);
            const int constraint = mesh.constraints[side];
            if (back && constraint < 0) continue;  // the next triangle has this side too
            const float w = stretch(own, node_of<Size>(bubbles, other));
            total += w;
            ++count;
            if (w > longest && (constraint < 0 || !curves.frozen[constraint / 2])) {
                longest = w;
                long_side = side;
            }
            if (w < shortest && (constraint >= 0 || bubbles.classification[v] == FREE)) {
                shortest = w;
                closest = other;
            }
        }
    }
    if (count == 0) return {NO_EDIT, 0, 0};
    const float overlap = 6 * (2 - total / count);
    const bool drawn = uniform(v, salt) < limits.chance;
    if (closest >= 0 && (shortest < limits.shortest || (drawn && overlap > limits.crowded)) &&
        can_collapse<Size>(bubbles, mesh, v, closest, 1.35f * limits.longest)) {
        urgency = 1 / greater(shortest, 1e-6f);
        return {COLLAPSE, v, closest};
    }
    if (long_side >= 0 && (longest > limits.longest || (drawn && overlap < limits.sparse))) {
        const int twin = mesh.twin(long_side);
        urgency = longest;
        if (can_split<Size>(bubbles, mesh, curves, long_side, twin)) return {SPLIT, long_side, twin};
    }
    return {NO_EDIT, 0, 0};
}

// Urgency ranks coarsely, so that a smooth field does not line the edits up to win one at a time.
DEVICE Key priority(float urgency, unsigned who, unsigned salt) {
    return Key(bits_of(urgency) >> 21) << 32 | scramble(who, salt);
}

template <class Visit>
DEVICE void for_each_claimed(const CornerTable& mesh, Edit edit, Visit visit) {
    if (edit.kind == COLLAPSE) {
        FOR_CORNERS(c, mesh, edit.a) {
            visit(c / 3);
        }
    } else if (edit.kind != NO_EDIT) {
        visit(edit.a / 3);
        if (edit.b >= 0) visit(edit.b / 3);
    }
}

DEVICE void set_cell(const CornerTable& mesh, Index t, int a, int b, int c, int constraint_ab, int constraint_bc,
                     int constraint_ca) {
    mesh.cells[3 * t] = a;
    mesh.cells[3 * t + 1] = b;
    mesh.cells[3 * t + 2] = c;
    mesh.constraints[3 * t] = constraint_ab;
    mesh.constraints[3 * t + 1] = constraint_bc;
    mesh.constraints[3 * t + 2] = constraint_ca;
}
DEVICE void clear_cell(const CornerTable& mesh, Index t) { set_cell(mesh, t, -1, -1, -1, -1, -1, -1); }

DEVICE void flip(const CornerTable& mesh, int side, int twin) {
    const int a = mesh.cells[side];
    const int b = mesh.ahead(side);
    const int p = mesh.behind(side);
    const int q = mesh.behind(twin);
    const int bp = mesh.constraints[CornerTable::after(side)];
    const int pa = mesh.constraints[CornerTable::before(side)];
    const int aq = mesh.constraints[CornerTable::after(twin)];
    const int qb = mesh.constraints[CornerTable::before(twin)];
    set_cell(mesh, side / 3, a, q, p, aq, -1, pa);
    set_cell(mesh, twin / 3, b, p, q, bp, -1, qb);
}

// A split takes bubble `spare` and the triangles `spare_cell` and `spare_cell` + 1.
template <class Size>
DEVICE void split(const Bubbles& bubbles, const CornerTable& mesh, const Curves& curves, int side, int twin, int spare,
                  Index spare_cell) {
    const auto middle = midpoint_of<Size>(bubbles, mesh, curves, side);
    store(bubbles.xy, spare, middle.node.at);
    middle.node.size.save(bubbles.size, spare);
    bubbles.hint[spare] = bubbles.hint[mesh.cells[side]];
    bubbles.classification[spare] = middle.classification;
    bubbles.along[spare] = middle.along;
    for (int half = 0; half < (twin < 0 ? 1 : 2); ++half) {
        const int c = half ? twin : side;
        const int a = mesh.cells[c];
        const int b = mesh.ahead(c);
        const int p = mesh.behind(c);
        const int ab = mesh.constraints[c];
        const int bp = mesh.constraints[CornerTable::after(c)];
        const int pa = mesh.constraints[CornerTable::before(c)];
        set_cell(mesh, c / 3, a, spare, p, ab, -1, pa);
        set_cell(mesh, spare_cell + half, spare, b, p, ab, bp, -1);
    }
}

DEVICE void collapse(const Bubbles& bubbles, const CornerTable& mesh, int v, int into) {
    // The far side of a triangle that vanishes hands its constraint to the side that takes its place.
    FOR_CORNERS(gone, mesh, v) {
        const int constraint = mesh.constraints[CornerTable::after(gone)];
        if (constraint < 0) continue;
        FOR_CORNERS(c, mesh, v) {
            if (mesh.ahead(gone) == into && mesh.ahead(c) == mesh.behind(gone)) mesh.constraints[c] = constraint;
            if (mesh.behind(gone) == into && mesh.behind(c) == mesh.ahead(gone))
                mesh.constraints[CornerTable::before(c)] = constraint;
        }
    }
    FOR_CORNERS(c, mesh, v) {
        if (mesh.ahead(c) == into || mesh.behind(c) == into)
            clear_cell(mesh, c / 3);
        else
            mesh.cells[c] = into;
    }
    bubbles.classification[v] = DEAD;
}

template <class Size>
DEVICE_CALL void apply_edit(const Bubbles& bubbles, const CornerTable& mesh, const Curves& curves, Edit edit, int spare,
                            Index spare_cell) {
    if (edit.kind == FLIP) flip(mesh, edit.a, edit.b);
    if (edit.kind == SPLIT) split<Size>(bubbles, mesh, curves, edit.a, edit.b, spare, spare_cell);
    if (edit.kind == COLLAPSE) collapse(bubbles, mesh, edit.a, edit.b);
}
