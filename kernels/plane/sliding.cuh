// Motion along the outline.
#pragma once
#include "../common/dynamics.cuh"
#include "curves.cuh"

// Put a bubble of the outline back on its curve after a step.
DEVICE void slide_bubble(const Bubbles& bubbles, const Curves& curves, Index i, float spread, Speeds speeds,
                         float* moved) {
    float *vx = speeds.along(0), *vy = speeds.along(1);
    const int chain = bubbles.classification[i];
    const float h = bubbles.size[i];
    Vec kept{0, 0};
    if (chain >= 0) {
        Vec tangent = on_chain(curves, chain, bubbles.along[i]).velocity;
        tangent = tangent * (1 / greater(length(tangent), 1e-30f));
        const float speed = dot(tangent, {vx[i], vy[i]});
        const double along = advance(curves, chain, bubbles.along[i], speed * h);
        const Point there = on_chain(curves, chain, along).at;
        const bool within = along > curves.chain_start[chain] && along < curves.chain_start[chain + 1];
        if (within && length(there - point_at(bubbles.xy, i)) < 2 * TOP_SPEED * h) {
            bubbles.along[i] = along;
            store(bubbles.xy, i, there);
            kept = tangent * speed;
        }
    }
    store(moved, i, spot_of(point_at(bubbles.xy, i), h, spread));
    vx[i] = kept.x;
    vy[i] = kept.y;
}
