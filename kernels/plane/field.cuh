// The sampled size field: values at the nodes of a background triangulation of the domain.
#pragma once
#include "sizes.cuh"

struct Field {
    const double* xy;
    const int* cells;   // (m, 3)
    const int* across;  // (m, 3): the triangle beyond side k, from node k to node k + 1, or -1
    const float* size;
};
#define FIELD_ARGS const double* field_xy, const int* field_cells, const int* field_across, const float* field_size
#define FIELD Field{field_xy, field_cells, field_across, field_size}

constexpr int MAX_WALK = 4096;  // bubbles start beside their home, so real walks take a few steps

// Walk from `home` to the triangle that holds p, and interpolate there. Returns false if the outline is in the way.
template <class Size> DEVICE bool look_up(const Field& field, Point p, int& home, Size& size) {
    double weight[3];
    bool inside = false;
    for (int step = 0;; ++step) {
        const int* cell = field.cells + 3 * Index(home);
        const Point a = point_at(field.xy, cell[0]), b = point_at(field.xy, cell[1]), c = point_at(field.xy, cell[2]);
        weight[0] = twice_area(p, b, c); weight[1] = twice_area(p, c, a); weight[2] = twice_area(p, a, b);
        // A varying first side breaks the cycles that a walk can enter in a stretched mesh.
        const int first = int(scramble(step, 0) % 3);
        int next = -1;
        inside = true;
        for (int turn = 0; turn < 3 && next < 0; ++turn) {
            int side = (first + turn) % 3;
            if (weight[(side + 2) % 3] >= 0) continue;
            inside = false;
            next = field.across[3 * Index(home) + side];
        }
        if (next < 0 || step == MAX_WALK) break;
        home = next;
    }
    double total = 0;
    for (int k = 0; k < 3; ++k) total += weight[k] = greater(weight[k], 1e-300);
    const int* cell = field.cells + 3 * Index(home);
    const Size first = Size::load(field.size, cell[0]), minus = first * -1.0f;
    // Differences from the first node keep a constant field exactly constant.
    size = (first + (Size::load(field.size, cell[1]) + minus) * float(weight[1] / total) +
            (Size::load(field.size, cell[2]) + minus) * float(weight[2] / total)).decoded();
    return inside;
}

template <class Size> DEVICE void refresh_size(const Bubbles& bubbles, const Field& field, Index i, int drop_strays) {
    if (bubbles.track[i] == DEAD) return;
    Size size;
    bool inside = look_up(field, point_at(bubbles.xy, i), bubbles.home[i], size);
    size.save(bubbles.size, i);
    if (drop_strays && !inside && bubbles.track[i] == FREE) bubbles.track[i] = DEAD;
}
