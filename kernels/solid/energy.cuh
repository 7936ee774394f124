// The energy of tetrahedra, and Newton's steps on it for the bubble at the apex of a cone of them.
#pragma once
#include "bulk.cuh"

struct Target {
    int sharp;                // 0: the energy is B = (mean squared edge)^3 / (72 V^2). 1: it bears down on the worst angles
    float worth;              // what one more cell is worth
    float shortest, longest;  // the stretches that a trial may leave
    float desperate;          // at a cell of this energy, the size gives way
    int sliding;              // whether bubbles on the faces move
};
#define TARGET_ARGS int sharp, float worth, float shortest, float longest, float desperate, int sliding
#define TARGET Target{sharp, worth, shortest, longest, desperate, sliding}

constexpr float INVALID = 1e18f;   // the energy of a cell that is turned over,
constexpr float FLATTEST = 1e9f;   // or has a B at which float32 cannot tell
constexpr float POWER_CAP = 2.6f;  // the eighth power turns linear here, so that a cell which a wedge forces to be bad spoils no other
constexpr float LEANING = 0.35f;   // of an angle's measure (1 - LEANING cos) / sin^2, which is least near 75 degrees

DEVICE float eighth_power(float x) {
    const float y = lesser(x, POWER_CAP), square = y * y;
    return square * square * square * y * (8 * x - 7 * y);
}

DEVICE float sum_of_squared_edges(Arrow a, Arrow b, Arrow c) { return 4 * (dot(a, a) + dot(b, b) + dot(c, c)) - dot(a + b + c, a + b + c); }

// From the offsets of three nodes to the fourth, in about one size.
template <bool SHARP> DEVICE float tetrahedron_energy(Arrow a, Arrow b, Arrow c) {
    const Arrow bc = cross(b, c), ca = cross(c, a), ab = cross(a, b), normal[4] = {bc, ca, ab, (bc + ca + ab) * -1.0f};
    const float volume = dot(a, bc), mean = sum_of_squared_edges(a, b, c) * (1.0f / 6), plain = mean * mean * mean / greater(2 * volume * volume, 1e-30f);
    float energy = plain;
    if constexpr (SHARP) {
        float per_area[4];
        UNROLL for (int k = 0; k < 4; ++k) per_area[k] = 1 / greater(length(normal[k]), 1e-15f);
        energy = eighth_power(root(plain));
        UNROLL for (int i = 0; i < 3; ++i) UNROLL for (int j = i + 1; j < 4; ++j) {
            const float cosine = -dot(normal[i], normal[j]) * per_area[i] * per_area[j];
            energy += eighth_power((1 - LEANING * cosine) / greater(1 - cosine * cosine, 1e-6f));
        }
        energy *= 1.0f / 7;
    }
    return (volume > 0) & (plain < FLATTEST) ? energy : INVALID;
}

DEVICE_CALL float energy_between(const Bulk& bulk, int sharp, Position p, float per_size, int a, int b, int c) {
    const Arrow u = (bulk.at(a) - p) * per_size, v = (bulk.at(b) - p) * per_size, w = (bulk.at(c) - p) * per_size;
    return sharp ? tetrahedron_energy<true>(u, v, w) : tetrahedron_energy<false>(u, v, w);
}
DEVICE float energy_of(const Bulk& bulk, int sharp, int t) {
    return energy_between(bulk, sharp, bulk.at(bulk.node(t, 0)), 1 / bulk.size[bulk.node(t, 0)], bulk.node(t, 1), bulk.node(t, 2), bulk.node(t, 3));
}

constexpr int MOST_FACES = 64;

// The faces around an apex, in sizes from an origin near it.
struct Cone {
    Position origin;
    float size;
    int count;
    float at[9][MOST_FACES];

    DEVICE Arrow corner(int face, int k) const { return {{at[3 * k][face], at[3 * k + 1][face], at[3 * k + 2][face]}}; }
    DEVICE void add(const Bulk& bulk, int c) {
        UNROLL for (int k = 0; k < 3; ++k) {
            const Arrow to = (bulk.at(bulk.face_node(c, k)) - origin) * (1 / size);
            UNROLL for (int axis = 0; axis < 3; ++axis) at[3 * k + axis][count] = to[axis];
        }
        ++count;
    }
    // A CPU works on whole vectors of faces.
    DEVICE int padded() const { return (count + VECTOR_WIDTH - 1) / VECTOR_WIDTH * VECTOR_WIDTH; }
    DEVICE void pad() { for (int face = count; face < padded(); ++face) UNROLL for (int row = 0; row < 9; ++row) at[row][face] = at[row][0]; }

    template <bool SHARP> DEVICE void rate(Arrow apex, float* __restrict__ energies) const {
        for (int start = 0; start < count; start += VECTOR_WIDTH)
            ROLLED for (int k = 0; k < VECTOR_WIDTH; ++k)
                energies[start + k] = tetrahedron_energy<SHARP>(corner(start + k, 0) - apex, corner(start + k, 1) - apex, corner(start + k, 2) - apex);
    }
};

// Returns their sum.
DEVICE_CALL float rate_cone(const Cone& cone, int sharp, Position apex, Arrow shift, float* __restrict__ energies) {
    const Arrow at = (apex - cone.origin) * (1 / cone.size) + shift;
    if (sharp) cone.rate<true>(at, energies);
    else cone.rate<false>(at, energies);
    float sum = 0;
    for (int face = 0; face < cone.count; ++face) sum += energies[face];
    return sum;
}

constexpr float PROBE_STEP = 5e-4f;  // sizes, for the differences that give gradients

// The gradient of the cone's energy, and a Hessian that is positive definite.
struct Model { Arrow gradient, row[3]; };

DEVICE_CALL Model model_of(const Cone& cone, int sharp, Position apex, const float* energies) {
    float shifted[3][MOST_FACES];
    for (int axis = 0; axis < 3; ++axis) rate_cone(cone, sharp, apex, by_axis<float, 3>([&](int k) { return k == axis ? PROBE_STEP : 0; }), shifted[axis]);
    const Arrow at = (apex - cone.origin) * (1 / cone.size);
    const float power = sharp ? 8 : 1;
    Model model{};
    for (int start = 0; start < cone.count; start += VECTOR_WIDTH) {
        float terms[9][VECTOR_WIDTH];
        ROLLED for (int k = 0; k < VECTOR_WIDTH; ++k) {
            const int face = start + k;
            const Arrow a = cone.corner(face, 0) - at, b = cone.corner(face, 1) - at, c = cone.corner(face, 2) - at, normal = cross(b - a, c - a);
            const Arrow of_volume = normal * (1 / greater(dot(a, normal), 1e-9f));
            const float energy = energies[face], round = 9 * power / sum_of_squared_edges(a, b, c);
            const Arrow slope = by_axis<float, 3>([&](int axis) { return (lesser(shifted[axis][face] / energy, 4.0f) - 1) * (1 / PROBE_STEP); });
            UNROLL for (int axis = 0; axis < 3; ++axis) {
                terms[axis][k] = energy * slope[axis];
                terms[3 + axis][k] = energy * (slope[axis] * slope[axis] + 2 * power * of_volume[axis] * of_volume[axis] + round);
                terms[6 + axis][k] = energy * (slope[axis] * slope[(axis + 1) % 3] + 2 * power * of_volume[axis] * of_volume[(axis + 1) % 3]);
            }
        }
        for (int k = 0; k < lesser(VECTOR_WIDTH, cone.count - start); ++k) UNROLL for (int axis = 0; axis < 3; ++axis) {
            model.gradient[axis] += terms[axis][k];
            model.row[axis][axis] += terms[3 + axis][k];
            model.row[(axis + 1) % 3][axis] = model.row[axis][(axis + 1) % 3] += terms[6 + axis][k];
        }
    }
    return model;
}

// The step within the plane across `facing`, or along it, or in any direction if it is zero.
DEVICE Arrow newton_step(Model model, Arrow facing, bool along) {
    const float per_trace = 1 / (model.row[0][0] + model.row[1][1] + model.row[2][2]);
    const Arrow r[3] = {model.row[0] * per_trace, model.row[1] * per_trace, model.row[2] * per_trace}, down = model.gradient * -per_trace;
    if (along) return facing * (dot(facing, down) / dot(facing, r[0] * facing[0] + r[1] * facing[1] + r[2] * facing[2]));
    const Arrow inverse[3] = {cross(r[1], r[2]), cross(r[2], r[0]), cross(r[0], r[1])};
    const Arrow step = inverse[0] * down[0] + inverse[1] * down[1] + inverse[2] * down[2];
    const Arrow held = inverse[0] * facing[0] + inverse[1] * facing[1] + inverse[2] * facing[2];
    return (step - held * (dot(step, facing) / greater(dot(held, facing), 1e-30f))) * (1 / greater(dot(r[0], inverse[0]), 1e-12f));
}

// A bubble, which may be one that a trial would add.
struct Apex { Position at; int track, home; };

DEVICE bool is_mobile(const Target& target, const Apex& apex) { return apex.track == FREE || (target.sliding && apex.track >= 0 && apex.home >= 0); }

DEVICE Arrow facing_of(const Tree& guide, int item) {
    return unit(guide.is_segment(item) ? guide.corner(item, 1) - guide.corner(item, 0) : normal_of(guide, item));
}

// Onto its patch or curve, if it has one. Its home is -1 if none is near.
DEVICE Apex landed(const Bulk& bulk, Apex apex, Arrow facing, float reach) {
    if (apex.track < 0) return apex;
    const Foot foot = nearest(bulk.guide, apex.at, apex.track, facing, apex.home, reach);
    return {foot.item < 0 ? apex.at : place_of(bulk.guide, foot, apex.at), apex.track, foot.item};
}

constexpr float BOLDNESS = 1.5f, LONGEST_STEP = 0.3f, RETREAT = 0.4f;
constexpr int RETREATS = 3;

// One step, if it lowers the `total` of the energies. Those are kept up to date, and the new total is returned.
DEVICE_CALL float lower_cone(const Bulk& bulk, const Cone& cone, int sharp, Apex& apex, float* energies, float total) {
    if (total >= INVALID) return total;
    const Arrow facing = apex.track < 0 ? Arrow{} : facing_of(bulk.guide, apex.home);
    Arrow step = limited(newton_step(model_of(cone, sharp, apex.at, energies), facing, apex.track >= bulk.patches) * BOLDNESS, LONGEST_STEP);
    for (int attempt = 0; attempt < RETREATS; ++attempt, step = step * RETREAT) {
        float tried[MOST_FACES];
        const Apex moved = landed(bulk, {apex.at + step * cone.size, apex.track, apex.home}, facing, cone.size / 2);
        const float found = rate_cone(cone, sharp, moved.at, {}, tried);
        if (!(found < total) || (moved.track >= 0 && moved.home < 0)) continue;
        for (int face = 0; face < cone.padded(); ++face) energies[face] = tried[face];
        apex = moved;
        return found;
    }
    return total;
}

constexpr float STIRRING = 0.998f;  // a move that leaves more than this share of the energy wakes no one

// Neighbours must not move at once. Each has a random colour, and of two with one colour the later sits the sweep out.
DEVICE void move_ball(const Bulk& bulk, const Target& target, int v, int colours, unsigned salt, int tick) {
    const unsigned rank = scramble(v, salt);
    int count = 0;
    FOR_CORNERS(c, bulk, v) UNROLL for (int k = 0; k < 3; ++k) {
        const unsigned other = scramble(bulk.face_node(c, k), salt);
        if (count++ == 3 * MOST_FACES || (other > rank && ((other ^ rank) & (colours - 1)) == 0)) return;
    }
    Apex apex{bulk.at(v), bulk.track[v], bulk.home[v]};
    if (!is_mobile(target, apex) || !count) return;
    Cone cone;
    cone.origin = apex.at; cone.size = bulk.size[v]; cone.count = 0;
    FOR_CORNERS(c, bulk, v) cone.add(bulk, c);
    cone.pad();
    float energies[MOST_FACES];
    const float before = rate_cone(cone, target.sharp, apex.at, {}, energies);
    if (lower_cone(bulk, cone, target.sharp, apex, energies, before) < STIRRING * before) bulk.stirred[v] = tick;
    store(bulk.xyz, v, apex.at);
    bulk.home[v] = apex.home;
}
