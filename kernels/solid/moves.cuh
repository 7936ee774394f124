// Moves of all bubbles at once: a Jacobi sweep of Newton's steps, with momentum.
#pragma once
#include "energy.cuh"

// Of a bubble's least height. Four nodes that each stay under a quarter of theirs cannot turn a cell over.
constexpr float MOVE_CLEARANCE = 0.24f;
constexpr float DIRTYING_MOVE = 0.004f;  // sizes: a shorter move activates no one
constexpr float SNAPPING_REACH = 0.25f;  // sizes

struct Stride {
    float gain;      // times Newton's step
    float momentum;  // times the last step
    float blend;     // of the plain energy in the sharp one, which holds the mean shape while the worst angles gain
};

// What their cells do to a batch of bubbles.
struct Loads {
    Models<BATCH_WIDTH> models;
    float per_squared_height[BATCH_WIDTH];
};

// Each lane walks one bubble's corners, so a sum has the same order at every width.
template <bool SHARP, bool STRETCHED>
DEVICE void gather_loads(const VolumeMesh& mesh, const int* bubbles, int count, float blend, Loads& loads) {
    CellBatch batch;
    Frames<BATCH_WIDTH> inverses;  // of the bubbles' own, in which the loads are summed
    int corner[BATCH_WIDTH], counts[BATCH_WIDTH];
    int left = 0;
    for (int lane = 0; lane < BATCH_WIDTH; ++lane) {
        const int v = bubbles[lane < count ? lane : 0];
        batch.set_apex(mesh, lane, v);
        if constexpr (STRETCHED) inverses.put(lane, mesh.frames[v].inverse());
        corner[lane] = greater(mesh.first[v], 0);
        counts[lane] = mesh.first[v] >= 0;
        left |= counts[lane];
    }
    loads = {};
    while (left) {  // a list holds each corner once
        int following[BATCH_WIDTH];
        for (int lane = 0; lane < BATCH_WIDTH; ++lane) {
            following[lane] = mesh.next[corner[lane]];
            PREFETCH(mesh.next + following[lane]);
            PREFETCH(mesh.cells + following[lane]);
            batch.set_base(mesh, lane, corner[lane]);
            if constexpr (STRETCHED) batch.set_frame(mesh, lane, corner[lane]);
        }
        ROLLED
        for (int lane = 0; lane < BATCH_WIDTH; ++lane) {
            Rating rating =
                rating_of<SHARP>(STRETCHED ? batch.arms(lane).in(batch.frames.at(lane)) : batch.arms(lane), blend);
            if constexpr (STRETCHED) {
                const Frame change = batch.frames.at(lane).after(inverses.at(lane));
                rating.model = rating.model.before(change);
                rating.per_squared_height *= change.most_stretch() * change.most_stretch();
            }
            loads.models.put<true>(lane, rating.model, float(counts[lane]));
            loads.per_squared_height[lane] = greater(loads.per_squared_height[lane], rating.per_squared_height);
        }
        left = 0;
        ROLLED
        for (int lane = 0; lane < BATCH_WIDTH; ++lane) {
            counts[lane] = following[lane] >= 0;
            // lists rise, so one that has ended stays at its end
            corner[lane] = greater(following[lane], corner[lane]);
            left |= counts[lane];
        }
    }
}

// Where a bubble goes. `velocity` is its last step, in sizes, and becomes this one.
DEVICE Apex stepped(const VolumeMesh& mesh, int v, const Model& model, float clearance, const Stride& stride,
                    Arrow& velocity) {
    const Apex apex = apex_of(mesh, v);
    const float size = mesh.size[v];
    const Arrow facing = facing_of(mesh, apex);
    const Gauge gauge = mesh.gauge(v);
    const Arrow newton = newton_step(mesh, model, apex, gauge.frame);
    const Arrow wanted = newton * stride.gain + velocity * stride.momentum;
    const Apex moved = snapped(
        mesh, {after_step(mesh, apex.at, limited(wanted, 0.95f * clearance), gauge), apex.classification, apex.hint},
        facing, SNAPPING_REACH * size);
    Arrow step = (moved.at - apex.at) * (1 / size);
    if (mesh.stretched) step = gauge.frame * step;
    const bool fits = length(step) <= clearance && (moved.classification < 0 || moved.hint >= 0);
    velocity = fits ? step : Arrow{};
    return fits ? moved : apex;
}

// The new places go to `moved`, as neighbours still read the old ones.
template <bool STRETCHED>
DEVICE void step_balls(const VolumeMesh& mesh, const Objective& objective, const Stride& stride, const int* bubbles,
                       int count, float* velocities, double* moved) {
    Loads loads;
    if (objective.sharp)
        gather_loads<true, STRETCHED>(mesh, bubbles, count, stride.blend, loads);
    else
        gather_loads<false, STRETCHED>(mesh, bubbles, count, 0, loads);
    for (int lane = 0; lane < count; ++lane) {
        const int v = bubbles[lane];
        Apex apex = apex_of(mesh, v);
        if (mesh.first[v] >= 0 && is_mobile(objective, apex)) {
            Arrow velocity = by_axis<float, 3>([&](int axis) { return velocities[3 * lane + axis]; });
            const float clearance = MOVE_CLEARANCE / root(loads.per_squared_height[lane]);
            apex = stepped(mesh, v, loads.models.at(lane), clearance, stride, velocity);
            UNROLL
            for (int axis = 0; axis < 3; ++axis)
                velocities[3 * lane + axis] = velocity[axis];
            mesh.hint[v] = apex.hint;
        }
        store(moved, lane, apex.at);
    }
}
