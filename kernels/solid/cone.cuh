// The cone of a cavity operation, which a block of lanes shares: one lane for each of its cells.
#pragma once
#include "plans.cuh"

constexpr float BOLDNESS = 1.5f;      // times Newton's step, as the model is stiffer than the energy
constexpr float LONGEST_STEP = 0.3f;  // sizes
constexpr float RETREAT = 0.4f;       // a step that does not lower the energy is cut to this share,
constexpr int RETREATS = 3;           // so many times at most

// The faces around an apex, in sizes from an origin near it, and in its frame.
struct Cone {
    Position origin;
    Gauge gauge;
    bool is_stretched;
    int count;
    int bases[MOST_FACES];
    float nodes[9][MOST_FACES];
    Frames<MOST_FACES> changes;  // from that frame to each cell's

    Apex apex;
    float energies[MOST_FACES];
    float total;

    // Of a step that is being tried.
    Models<MOST_FACES> models;
    Arrow step;
    Apex moved;
    float moved_energies[MOST_FACES];
    bool has_moved;

    DEVICE void set_base(const VolumeMesh& mesh, int face) {
        Arms arms = arms_from(mesh, origin, gauge.size, bases[face]);
        if (is_stretched) {
            arms = arms.in(gauge.frame);
            changes.put(face, mesh.frame_of_cone(gauge, bases[face]).after(gauge.frame.inverse()));
        }
        UNROLL
        for (int axis = 0; axis < 3; ++axis) {
            nodes[axis][face] = arms.a[axis];
            nodes[3 + axis][face] = arms.b[axis];
            nodes[6 + axis][face] = arms.c[axis];
        }
    }
    DEVICE void add_base(const VolumeMesh& mesh, int c, float energy) {
        bases[count] = c;
        energies[count] = energy;
        set_base(mesh, count++);
    }
    DEVICE void drop_base(int face) {
        bases[face] = bases[--count];
        energies[face] = energies[count];
        if (is_stretched) changes.put(face, changes.at(count));
        UNROLL
        for (int k = 0; k < 9; ++k)
            nodes[k][face] = nodes[k][count];
    }
    // Which of the bases a face is, or -1.
    DEVICE int base_at(int c) const {
        int found = -1;
        for (int face = 0; face < count; ++face)
            found = greater(found, bases[face] == c ? face : -1);
        return found;
    }
    DEVICE Arms arms(int face, Arrow from) const {
        const auto arm = [&](int k) {
            return by_axis<float, 3>([&](int axis) { return nodes[3 * k + axis][face] - from[axis]; });
        };
        return {arm(0), arm(1), arm(2)};
    }
    DEVICE float sum_of(const float* values) const {
        float sum = 0;
        for (int face = 0; face < count; ++face)
            sum += values[face];
        return sum;
    }
    // A processor works on whole vectors of faces, so the last is filled up.
    DEVICE int vectors() const { return (count + BATCH_WIDTH - 1) / BATCH_WIDTH; }
    DEVICE void pad() {
        for (int face = count; face < vectors() * BATCH_WIDTH; ++face) {
            if (is_stretched) changes.put(face, changes.at(0));
            UNROLL
            for (int k = 0; k < 9; ++k)
                nodes[k][face] = nodes[k][0];
        }
    }
    // With the apex at a place: each cell's energy goes to `moved_energies`, or else its model to `models`.
    template <bool SHARP, bool MODELS, bool STRETCHED>
    DEVICE void rate_in_lanes(Position place) {
        Arrow from = (place - origin) * (1 / gauge.size);
        if constexpr (STRETCHED) from = gauge.frame * from;
        each_lane_of_rows<BATCH_WIDTH>(vectors(), [&](int row, int lane) {
            const int face = BATCH_WIDTH * row + lane;
            const Rating rating =
                rating_of<SHARP>(STRETCHED ? arms(face, from).in(changes.at(face)) : arms(face, from));
            if constexpr (MODELS)
                models.put<false>(face, STRETCHED ? rating.model.before(changes.at(face)) : rating.model);
            else
                moved_energies[face] = rating.energy;
        });
    }
    template <bool MODELS>
    DEVICE void rate(Position place, int sharp) {
        if (is_stretched)
            sharp ? rate_in_lanes<true, MODELS, true>(place) : rate_in_lanes<false, MODELS, true>(place);
        else
            sharp ? rate_in_lanes<true, MODELS, false>(place) : rate_in_lanes<false, MODELS, false>(place);
    }
};

// The energies with the apex where it has `moved`.
DEVICE_CALL void rate_moved(Cone& cone, int sharp) { cone.rate<false>(cone.moved.at, sharp); }

DEVICE void accept_move(Cone& cone) {
    cone.apex = cone.moved;
    for (int face = 0; face < cone.count; ++face)
        cone.energies[face] = cone.moved_energies[face];
    cone.total = cone.sum_of(cone.energies);
}

DEVICE_CALL void model_cone(Cone& cone, int sharp) { cone.rate<true>(cone.apex.at, sharp); }

// One of Newton's steps for the apex, if it lowers the energy.
DEVICE void lower_cone(const VolumeMesh& mesh, Cone& cone, int sharp) {
    model_cone(cone, sharp);
    one_lane([&] {
        Models<1> sum{};
        for (int face = 0; face < cone.count; ++face)
            sum.put<true>(0, cone.models.at(face));
        const Arrow newton = newton_step(mesh, sum.at(0), cone.apex, cone.gauge.frame);
        cone.step = limited(newton * BOLDNESS, LONGEST_STEP);
        cone.has_moved = false;
    });
    for (int attempt = 0; attempt < RETREATS && !cone.has_moved; ++attempt) {
        one_lane([&] {
            const Apex& apex = cone.apex;
            cone.moved =
                snapped(mesh, {after_step(mesh, apex.at, cone.step, cone.gauge), apex.classification, apex.hint},
                        facing_of(mesh, apex), cone.gauge.size / 2);
            cone.step = cone.step * RETREAT;
        });
        rate_moved(cone, sharp);
        one_lane([&] {
            const bool is_lost = cone.moved.classification >= 0 && cone.moved.hint < 0;
            cone.has_moved = !is_lost && cone.sum_of(cone.moved_energies) < cone.total;
            if (cone.has_moved) accept_move(cone);
        });
    }
}
