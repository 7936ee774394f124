// Linear elements reproduce a quadratic u at a node where the stiffness row, applied to u, equals the load.
// What is left over is the node's imbalance. It vanishes in a lattice, and it is what spoils superconvergence.
#pragma once
#include "polish.cuh"

constexpr float EVEN = 0.005f;  // where neighbours differ more in size, there is little superconvergence to keep

// For u = |d|^2, x^2 - y^2 and 2xy, in sizes squared. Read the other way, these weights give one such quadratic.
struct Imbalance {
    float round, saddle, twist;
    DEVICE static Imbalance load(const float* all, Index v) { return {all[3 * v], all[3 * v + 1], all[3 * v + 2]}; }
    DEVICE Imbalance operator+(Imbalance o) const { return {round + o.round, saddle + o.saddle, twist + o.twist}; }
    DEVICE Vec half_slope(Vec d) const {
        return {(round + saddle) * d.x + twist * d.y, twist * d.x + (round - saddle) * d.y};
    }
};

// A triangle from the origin to a and b: twice its area, and the cotangents that face the sides to a, to b and between.
struct Wedge {
    float doubled, inverse, to_a, to_b, far;
    DEVICE Wedge(Vec a, Vec b) : doubled(cross(a, b)), inverse(1 / greater(doubled, 0.1f)) {
        to_a = dot(b, b - a) * inverse;
        to_b = dot(a, a - b) * inverse;
        far = dot(a, b) * inverse;
    }
};

DEVICE void measure_imbalance(const Bubbles& bubbles, const CornerTable& mesh, Index v, float* all) {
    float round[LANES] = {};
    float saddle[LANES] = {};
    float twist[LANES] = {};
    int uneven = 0;
    Fan<Circle> fan;
    if (bubbles.classification[v] == FREE && fan.gather(bubbles, mesh, v)) {
        const Circle own{bubbles.size[v]};
        for (int k = 0; k < LANES; ++k) {
            const Vec a = own.unit({fan.ax[k], fan.ay[k]});
            const Vec b = own.unit({fan.bx[k], fan.by[k]});
            const Wedge w(a, b);
            const float used = 0.25f * fan.used[k];
            uneven |= magnitude(fan.size_a[k] - own.h) > EVEN * own.h;
            round[k] = used * (w.to_a * dot(a, a) + w.to_b * dot(b, b) - 4.0f / 3 * w.doubled);
            saddle[k] = used * (w.to_a * (a.x * a.x - a.y * a.y) + w.to_b * (b.x * b.x - b.y * b.y));
            twist[k] = used * 2 * (w.to_a * a.x * a.y + w.to_b * b.x * b.y);
        }
    }
    const float counted = !uneven;
    all[3 * v] = counted * lane_sum(round);
    all[3 * v + 1] = counted * lane_sum(saddle);
    all[3 * v + 2] = counted * lane_sum(twist);
}

// The gradient, in bubble v's unit frame, of half the sum of the squared imbalances; 0 if it has none itself.
DEVICE Vec imbalance_gradient(const Bubbles& bubbles, const CornerTable& mesh, Index v, const float* all) {
    const Point p = point_at(bubbles.xy, v);
    const Circle size{bubbles.size[v]};
    const Imbalance own = Imbalance::load(all, v);
    Vec sum{0, 0};
    if (own.round == 0 && own.saddle == 0 && own.twist == 0) return sum;
    FOR_CORNERS(c, mesh, v) {
        const Vec a = size.unit(point_at(bubbles.xy, mesh.ahead(c)) - p);
        const Vec b = size.unit(point_at(bubbles.xy, mesh.behind(c)) - p);
        const Imbalance at_a = Imbalance::load(all, mesh.ahead(c));
        const Imbalance at_b = Imbalance::load(all, mesh.behind(c));
        const Wedge w(a, b);
        const Vec slope_a = (own + at_a).half_slope(a);
        const Vec slope_b = (own + at_b).half_slope(b), growth{a.y - b.y, b.x - a.x};
        const float on_a = dot(a, slope_a);
        const float on_b = dot(b, slope_b);
        const float on_far = dot(b - a, (at_a + at_b).half_slope(b - a));
        const Vec turning =
            (a - b) * (on_a - on_b) - (a + b) * on_far - growth * (w.to_a * on_a + w.to_b * on_b + w.far * on_far);
        sum = sum + turning * (0.25f * w.inverse) - (slope_a * w.to_a + slope_b * w.to_b) * 0.5f -
              growth * ((own.round + at_a.round + at_b.round) / 3);
    }
    return sum;
}
