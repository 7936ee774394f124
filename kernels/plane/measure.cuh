// The quality of a finished mesh, as gpubpm/mesh/quality.py defines it.
#pragma once
#include "sizes.cuh"

struct Tally {
    double q_sum, q_least, cosine_least, cosine_most, size_error_most;
};

// Returns the triangle's q.
DEVICE double tally_cell(const double* points, const double* sizes, const Index* cell, Tally& tally) {
    Point side[3];
    double lengths[3], inverse[3];
    UNROLL
    for (int k = 0; k < 3; ++k) {
        const Point from = point_at(points, cell[k]);
        const Point to = point_at(points, cell[(k + 1) % 3]);
        side[k] = {to.x - from.x, to.y - from.y};
        lengths[k] = root(side[k].x * side[k].x + side[k].y * side[k].y);
        inverse[k] = 1 / lengths[k];
    }
    UNROLL
    for (int k = 0; k < 3; ++k) {
        const int next = (k + 1) % 3;
        const double cosine = -(side[k].x * side[next].x + side[k].y * side[next].y) * (inverse[k] * inverse[next]);
        tally.cosine_least = lesser(tally.cosine_least, cosine);
        tally.cosine_most = greater(tally.cosine_most, cosine);
        const double target = 0.5 * (sizes[cell[k]] + sizes[cell[next]]);
        const double miss = magnitude(lengths[k] - target);
        if (miss > tally.size_error_most * target) tally.size_error_most = miss / target;
    }
    const double doubled = side[0].x * side[1].y - side[0].y * side[1].x;
    const double perimeter = lengths[0] + lengths[1] + lengths[2];
    const double q = 4 * (doubled * inverse[0] * inverse[1]) * (doubled * inverse[2] / perimeter);
    tally.q_sum += q;
    tally.q_least = lesser(tally.q_least, q);
    return q;
}
