// The sampled size field: values at the nodes of a background triangulation of the domain.
#pragma once
#include "sizes.cuh"

struct BackgroundMesh {
    const double* xy;
    const int* cells;   // (m, 3)
    const int* across;  // (m, 3): the triangle beyond side k, from node k to node k + 1, or -1
    const float* size;
};
#define FIELD_ARGS const double *field_xy, const int *field_cells, const int *field_across, const float *field_size
#define FIELD \
    BackgroundMesh { field_xy, field_cells, field_across, field_size }

constexpr int MAX_WALK = 4096;  // bubbles start beside their search hint, so real walks take a few steps

// Walk from `hint` to the triangle that holds p, and interpolate there. Returns false if the outline is in the way.
template <class Size>
DEVICE bool look_up(const BackgroundMesh& field, Point p, int& hint, Size& size) {
    double weight[3];
    bool inside = false;
    for (int step = 0;; ++step) {
        const int* cell = field.cells + 3 * Index(hint);
        const Point a = point_at(field.xy, cell[0]);
        const Point b = point_at(field.xy, cell[1]);
        const Point c = point_at(field.xy, cell[2]);
        weight[0] = twice_area(p, b, c);
        weight[1] = twice_area(p, c, a);
        weight[2] = twice_area(p, a, b);
        // A varying first side breaks the cycles that a walk can enter in a stretched mesh.
        const int first = int(scramble(step, 0) % 3);
        int next = -1;
        inside = true;
        for (int turn = 0; turn < 3 && next < 0; ++turn) {
            int side = (first + turn) % 3;
            if (weight[(side + 2) % 3] >= 0) continue;
            inside = false;
            next = field.across[3 * Index(hint) + side];
        }
        if (next < 0 || step == MAX_WALK) break;
        hint = next;
    }
    double total = 0;
    for (int k = 0; k < 3; ++k)
        total += weight[k] = greater(weight[k], 1e-300);
    const int* cell = field.cells + 3 * Index(hint);
    const Size first = Size::load(field.size, cell[0]);
    const Size minus = first * -1.0f;
    // Differences from the first node keep a constant field exactly constant.
    size = (first + (Size::load(field.size, cell[1]) + minus) * float(weight[1] / total) +
            (Size::load(field.size, cell[2]) + minus) * float(weight[2] / total))
               .decoded();
    return inside;
}

template <class Size>
DEVICE void refresh_size(const Bubbles& bubbles, const BackgroundMesh& field, Index i, int drop_strays) {
    if (bubbles.classification[i] == DEAD) return;
    Size size;
    bool inside = look_up(field, point_at(bubbles.xy, i), bubbles.hint[i], size);
    size.save(bubbles.size, i);
    if (drop_strays && !inside && bubbles.classification[i] == FREE) bubbles.classification[i] = DEAD;
}
