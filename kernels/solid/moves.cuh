// Moves of all bubbles at once: a Jacobi sweep of Newton's steps, with momentum.
#pragma once
#include "energy.cuh"

// Of a bubble's least height. Four nodes that each stay under a quarter of theirs cannot turn a cell over.
constexpr float MOVE_ROOM = 0.24f;
constexpr float STIRRING_MOVE = 0.004f;  // sizes: a shorter move wakes no one
constexpr float LANDING_REACH = 0.25f;   // sizes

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
template <bool SHARP> DEVICE void gather_loads(const Bulk& bulk, const int* bubbles, int count, float blend, Loads& loads) {
    CellBatch batch;
    int corner[BATCH_WIDTH], counts[BATCH_WIDTH];
    int left = 0;
    for (int lane = 0; lane < BATCH_WIDTH; ++lane) {
        const int v = bubbles[lane < count ? lane : 0];
        batch.set_apex(bulk, lane, v);
        corner[lane] = greater(bulk.first[v], 0);
        counts[lane] = bulk.first[v] >= 0;
        left |= counts[lane];
    }
    loads = {};
    while (left) {  // a list holds each corner once
        int following[BATCH_WIDTH];
        for (int lane = 0; lane < BATCH_WIDTH; ++lane) {
            following[lane] = bulk.next[corner[lane]];
            PREFETCH(bulk.next + following[lane]);
            PREFETCH(bulk.cells + following[lane]);
            batch.set_base(bulk, lane, corner[lane]);
        }
        ROLLED for (int lane = 0; lane < BATCH_WIDTH; ++lane) {
            const Rating rating = rating_of<SHARP>(batch.arms(lane), blend);
            loads.models.put<true>(lane, rating.model, float(counts[lane]));
            loads.per_squared_height[lane] = greater(loads.per_squared_height[lane], rating.per_squared_height);
        }
        left = 0;
        ROLLED for (int lane = 0; lane < BATCH_WIDTH; ++lane) {
            counts[lane] = following[lane] >= 0;
            corner[lane] = greater(following[lane], corner[lane]);  // lists rise, so one that has ended stays at its end
            left |= counts[lane];
        }
    }
}

// Where a bubble goes. `velocity` is its last step, in sizes, and becomes this one.
DEVICE Apex stepped(const Bulk& bulk, int v, const Model& model, float room, const Stride& stride, Arrow& velocity) {
    const Apex apex = apex_of(bulk, v);
    const float size = bulk.size[v];
    const Arrow facing = facing_of(bulk, apex);
    const Arrow newton = newton_step(model, facing, apex.track >= bulk.patches);
    const Arrow wanted = newton * stride.gain + velocity * stride.momentum;
    const Apex moved = landed(bulk, {apex.at + limited(wanted, 0.95f * room) * size, apex.track, apex.home}, facing, LANDING_REACH * size);
    const Arrow step = (moved.at - apex.at) * (1 / size);
    const bool fits = length(step) <= room && (moved.track < 0 || moved.home >= 0);
    velocity = fits ? step : Arrow{};
    return fits ? moved : apex;
}

// The new places go to `moved`, as neighbours still read the old ones.
DEVICE void step_balls(const Bulk& bulk, const Target& target, const Stride& stride, const int* bubbles, int count, float* velocities, double* moved) {
    Loads loads;
    if (target.sharp) gather_loads<true>(bulk, bubbles, count, stride.blend, loads);
    else gather_loads<false>(bulk, bubbles, count, 0, loads);
    for (int lane = 0; lane < count; ++lane) {
        const int v = bubbles[lane];
        Apex apex = apex_of(bulk, v);
        if (bulk.first[v] >= 0 && is_mobile(target, apex)) {
            Arrow velocity = by_axis<float, 3>([&](int axis) { return velocities[3 * lane + axis]; });
            const float room = MOVE_ROOM / root(loads.per_squared_height[lane]);
            apex = stepped(bulk, v, loads.models.at(lane), room, stride, velocity);
            UNROLL for (int axis = 0; axis < 3; ++axis) velocities[3 * lane + axis] = velocity[axis];
            bulk.home[v] = apex.home;
        }
        store(moved, lane, apex.at);
    }
}
