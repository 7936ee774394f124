// The web of triangles between bubbles, and the energy that finishing lowers.
#pragma once
#include "curves.cuh"

// Corner c = 3 t + k is node k of triangle t, and also the side from that node to the next.
struct Web {
    int* cells;  // (m, 3); a removed triangle holds -1
    int* walls;  // (m, 3): -1, or 2 * chain + (1 if the side runs against the chain)
    int* first;  // (n): a bubble's lowest corner, or -1
    int* next;   // (m, 3): the bubble's next corner
    DEVICE static int after(int c) { return c % 3 == 2 ? c - 2 : c + 1; }
    DEVICE static int before(int c) { return c % 3 == 0 ? c + 2 : c - 1; }
    DEVICE int ahead(int c) const { return cells[after(c)]; }
    DEVICE int behind(int c) const { return cells[before(c)]; }
    // The side that runs against side c, or -1.
    DEVICE int twin(int c) const {
        for (int other = first[cells[c]]; other >= 0; other = next[other])
            if (behind(other) == ahead(c)) return before(other);
        return -1;
    }
};
#define WEB_ARGS int* cells, int* walls, int* first_corner, int* next_corner
#define WEB Web{cells, walls, first_corner, next_corner}
#define FOR_CORNERS(c, web, v) for (int c = (web).first[v]; c >= 0; c = (web).next[c])

// Atomics link corners in any order; sums over them must not depend on it.
DEVICE void sort_corners_of(const Web& web, Index v) {
    int sorted = -1;
    for (int c = web.first[v]; c >= 0;) {
        const int following = web.next[c];
        int* link = &sorted;
        while (*link >= 0 && *link < c) link = web.next + *link;
        web.next[c] = *link;
        *link = c;
        c = following;
    }
    web.first[v] = sorted;
}

// A triangle's distortion is (sum of squared sides) / (4 sqrt(3) area) - 1: close to 1 - q, but infinite when flat.
// Its energy is that plus springs on its sides, each with a cubic penalty that bears down on the worst.
struct Weights { float shape_onset, shape_penalty, spring, size_onset, size_penalty; };
#define WEIGHT_ARGS float shape_onset, float shape_penalty, float spring, float size_onset, float size_penalty
#define WEIGHTS Weights{shape_onset, shape_penalty, spring, size_onset, size_penalty}

constexpr float TWO_ROOT_3 = 3.46410162f;
constexpr float FLAT = 1e5f;       // a distortion at which float32 no longer trusts the orientation
constexpr float SHAPE_CAP = 0.3f;  // penalties turn linear this far past their onset, so that a triangle
constexpr float SIZE_CAP = 0.05f;  // that the outline forces to be bad does not spoil its neighbours

struct Penalty { float value, slope, curvature; };
DEVICE Penalty ramp(float excess, float cap, float weight) {
    const float y = clamped(excess, 0.0f, cap);
    // Past the cap the curvature fades, so that a Newton step takes off half the excess, however large.
    return {weight * y * y * (3 * excess - 2 * y), 3 * weight * y * y, 6 * weight * y * cap / greater(excess, cap)};
}
DEVICE Penalty shape_energy(const Weights& weights, float distortion) {
    const Penalty p = ramp(distortion - weights.shape_onset, SHAPE_CAP, weights.shape_penalty);
    return {distortion + p.value, 1 + p.slope, p.curvature};
}
DEVICE Penalty spring_energy(const Weights& weights, float w) {
    const float e = w - 1;
    const Penalty p = ramp(magnitude(e) - weights.size_onset, SIZE_CAP, weights.size_penalty);
    return {weights.spring * e * e + p.value, 2 * weights.spring * e + (e > 0 ? p.slope : -p.slope), 2 * weights.spring + p.curvature};
}

template <class Size> struct Node { Point at; Size size; };
template <class Size> DEVICE Node<Size> node_of(const Bubbles& bubbles, Index i) {
    return {point_at(bubbles.xy, i), Size::load(bubbles.size, i)};
}

// w: an edge's length over the wanted length.
template <class Size> DEVICE float stretch(const Node<Size>& a, const Node<Size>& b) {
    return length(((a.size + b.size) * 0.5f).unit(b.at - a.at));
}

template <class Size> DEVICE float distortion(const Node<Size>& a, const Node<Size>& b, const Node<Size>& c) {
    const Size size = (a.size + b.size + c.size) * (1.0f / 3);
    const Vec u = size.unit(b.at - a.at), v = size.unit(c.at - a.at);
    const float sides = 2 * (dot(u, u) + dot(v, v) - dot(u, v));
    const float area = TWO_ROOT_3 * float(twice_area(a.at, b.at, c.at)) / size.area();
    return area * FLAT > sides ? sides / area - 1 : FLAT;
}

// The corner rule. Giving a corner its second triangle makes worse ones at first, which later repairs mend; so one
// triangle in a corner of over 82 degrees costs more than that first step does.
constexpr float LONE_COSINE = 0.14f, LONE_PENALTY = 25;
template <class Size> DEVICE float corner_energy(const Node<Size>& at, const Node<Size>& a, const Node<Size>& b, int wall_a, int wall_b) {
    if (wall_a < 0 || wall_b < 0) return 0;
    const Vec u = at.size.unit(a.at - at.at), v = at.size.unit(b.at - at.at);
    return dot(u, v) < LONE_COSINE * length(u) * length(v) ? LONE_PENALTY : 0;
}

template <class Size> DEVICE float cell_energy(const Bubbles& bubbles, const int* cell, const int* wall, const Weights& weights) {
    const auto a = node_of<Size>(bubbles, cell[0]), b = node_of<Size>(bubbles, cell[1]), c = node_of<Size>(bubbles, cell[2]);
    auto share = [&](int side, float w) { return spring_energy(weights, w).value * (wall[side] < 0 ? 0.5f : 1.0f); };
    const float springs = share(0, stretch(a, b)) + share(1, stretch(b, c)) + share(2, stretch(c, a));
    const float corners = corner_energy(a, b, c, wall[0], wall[2]) + corner_energy(b, c, a, wall[1], wall[0]) +
                          corner_energy(c, a, b, wall[2], wall[1]);
    return shape_energy(weights, distortion(a, b, c)).value + springs + corners;
}

// How far a triangle is from the goals: over 1 if it misses either.
template <class Size> DEVICE float cell_badness(const Bubbles& bubbles, const int* cell, float shape_goal, float size_goal) {
    const auto a = node_of<Size>(bubbles, cell[0]), b = node_of<Size>(bubbles, cell[1]), c = node_of<Size>(bubbles, cell[2]);
    // No repair can lengthen a side between two fixed bubbles.
    auto miss = [&](int from, int to, float w) {
        return w < 1 && bubbles.track[cell[from]] == FIXED && bubbles.track[cell[to]] == FIXED ? 0 : magnitude(w - 1);
    };
    const float error = greater(miss(0, 1, stretch(a, b)), greater(miss(1, 2, stretch(b, c)), miss(2, 0, stretch(c, a))));
    return greater(distortion(a, b, c) / shape_goal, lesser(error / size_goal, 1 + error));  // shape ranks first
}

struct Goals { float shape, size; const Flag* tries; int patience; };
#define GOAL_ARGS float shape_goal, float size_goal, Flag* tries, int patience
#define GOALS Goals{shape_goal, size_goal, tries, patience}

// The badness, or 0 for a triangle whose nodes have all been through `patience` repairs.
template <class Size> DEVICE float rating(const Bubbles& bubbles, const int* cell, const Goals& goals) {
    const bool open = cell[0] >= 0 && lesser(goals.tries[cell[0]], lesser(goals.tries[cell[1]], goals.tries[cell[2]])) < goals.patience;
    return open ? cell_badness<Size>(bubbles, cell, goals.shape, goals.size) : 0;
}
