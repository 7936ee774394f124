// The corner table of triangles between bubbles, and the energy that finishing lowers.
#pragma once
#include "../common/energy.cuh"
#include "../common/corner_table.cuh"
#include "curves.cuh"

DEVICE Penalty spring_energy(const Weights& weights, float w) {
    const float e = w - 1;
    const Penalty p = ramp(magnitude(e) - weights.size_onset, SIZE_CAP, weights.size_penalty);
    return {weights.spring * e * e + p.value, 2 * weights.spring * e + (e > 0 ? p.slope : -p.slope),
            2 * weights.spring + p.curvature};
}

template <class Size>
struct Node {
    Point at;
    Size size;
};
template <class Size>
DEVICE Node<Size> node_of(const Bubbles& bubbles, Index i) {
    return {point_at(bubbles.xy, i), Size::load(bubbles.size, i)};
}

// w: an edge's length over the target length.
template <class Size>
DEVICE float stretch(const Node<Size>& a, const Node<Size>& b) {
    return length(((a.size + b.size) * 0.5f).unit(b.at - a.at));
}

template <class Size>
DEVICE float distortion(const Node<Size>& a, const Node<Size>& b, const Node<Size>& c) {
    const Size size = (a.size + b.size + c.size) * (1.0f / 3);
    const Vec u = size.unit(b.at - a.at);
    const Vec v = size.unit(c.at - a.at);
    const float sides = 2 * (dot(u, u) + dot(v, v) - dot(u, v));
    const float area = TWO_ROOT_3 * float(twice_area(a.at, b.at, c.at)) / size.area();
    return area * FLAT > sides ? sides / area - 1 : FLAT;
}

// The corner rule. Giving a corner its second triangle makes worse ones at first, which later repairs mend; so one
// triangle in a corner of over 82 degrees costs more than that first step does.
constexpr float LONE_COSINE = 0.14f;
constexpr float LONE_PENALTY = 25;
template <class Size>
DEVICE float corner_energy(const Node<Size>& at, const Node<Size>& a, const Node<Size>& b, int constraint_a,
                           int constraint_b) {
    if (constraint_a < 0 || constraint_b < 0) return 0;
    const Vec u = at.size.unit(a.at - at.at);
    const Vec v = at.size.unit(b.at - at.at);
    return dot(u, v) < LONE_COSINE * length(u) * length(v) ? LONE_PENALTY : 0;
}

template <class Size>
DEVICE float cell_energy(const Bubbles& bubbles, const int* cell, const int* constraint, const Weights& weights) {
    const auto a = node_of<Size>(bubbles, cell[0]);
    const auto b = node_of<Size>(bubbles, cell[1]);
    const auto c = node_of<Size>(bubbles, cell[2]);
    auto share = [&](int side, float w) {
        return spring_energy(weights, w).value * (constraint[side] < 0 ? 0.5f : 1.0f);
    };
    const float springs = share(0, stretch(a, b)) + share(1, stretch(b, c)) + share(2, stretch(c, a));
    const float corners = corner_energy(a, b, c, constraint[0], constraint[2]) +
                          corner_energy(b, c, a, constraint[1], constraint[0]) +
                          corner_energy(c, a, b, constraint[2], constraint[1]);
    return shape_energy(weights, distortion(a, b, c)).value + springs + corners;
}

// How far a triangle is from the goals: over 1 if it misses either.
template <class Size>
DEVICE float cell_badness(const Bubbles& bubbles, const int* cell, float shape_goal, float size_goal) {
    const auto a = node_of<Size>(bubbles, cell[0]);
    const auto b = node_of<Size>(bubbles, cell[1]);
    const auto c = node_of<Size>(bubbles, cell[2]);
    // No repair can lengthen a side between two fixed bubbles.
    auto miss = [&](int from, int to, float w) {
        return w < 1 && bubbles.classification[cell[from]] == FIXED && bubbles.classification[cell[to]] == FIXED
                   ? 0
                   : magnitude(w - 1);
    };
    const float error =
        greater(miss(0, 1, stretch(a, b)), greater(miss(1, 2, stretch(b, c)), miss(2, 0, stretch(c, a))));
    return greater(distortion(a, b, c) / shape_goal, lesser(error / size_goal, 1 + error));  // shape ranks first
}

struct Goals {
    float shape, size;
    const Flag* tries;
    int patience;
};
#define GOAL_ARGS float shape_goal, float size_goal, Flag *tries, int patience
#define GOALS \
    Goals { shape_goal, size_goal, tries, patience }

// The badness, or 0 for a triangle whose nodes have all been through `patience` repairs.
template <class Size>
DEVICE float rating(const Bubbles& bubbles, const int* cell, const Goals& goals) {
    const bool open = cell[0] >= 0 &&
                      lesser(goals.tries[cell[0]], lesser(goals.tries[cell[1]], goals.tries[cell[2]])) < goals.patience;
    return open ? cell_badness<Size>(bubbles, cell, goals.shape, goals.size) : 0;
}
