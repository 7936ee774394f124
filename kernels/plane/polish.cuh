// Move one bubble down the corner table's energy, never so far that a triangle could turn over.
#pragma once
#include "plane_mesh.cuh"

constexpr int LANES = 8;  // a bubble in more triangles than this waits for a flip

// A step changes no barycentric coordinate by more than this. Under 1/3, all three nodes may move at once.
constexpr float SAFE_STEP = 0.3f;

DEVICE float lane_sum(const float* v) { return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7])); }

// The triangles around a bubble, one a lane: offsets a and b to their other nodes, and the sizes there.
template <class Size>
struct Fan {
    float ax[LANES], ay[LANES], bx[LANES], by[LANES], used[LANES];
    float size_a[LANES * Size::WIDTH], size_b[LANES * Size::WIDTH];
    Size own;

    DEVICE bool gather(const Bubbles& bubbles, const CornerTable& mesh, Index v) {
        const Point p = point_at(bubbles.xy, v);
        own = Size::load(bubbles.size, v);
        int count = 0;
        FOR_CORNERS(c, mesh, v) {
            if (count == LANES) return false;
            const auto a = node_of<Size>(bubbles, mesh.ahead(c));
            const auto b = node_of<Size>(bubbles, mesh.behind(c));
            put(count++, a.at - p, b.at - p, a.size, b.size, 1);
        }
        if (count == 0) return false;
        for (; count < LANES; ++count)
            put(count, {ax[0], ay[0]}, {bx[0], by[0]}, Size::load(size_a, 0), Size::load(size_b, 0), 0);
        return true;
    }
    DEVICE void put(int k, Vec a, Vec b, Size at_a, Size at_b, float weight) {
        ax[k] = a.x;
        ay[k] = a.y;
        bx[k] = b.x;
        by[k] = b.y;
        used[k] = weight;
        at_a.save(size_a, k);
        at_b.save(size_b, k);
    }
    // The largest change of a barycentric coordinate under a step.
    DEVICE float strain(Vec step) const {
        float change[LANES], worst = 0;
        VECTORISE
        for (int k = 0; k < LANES; ++k) {
            const float u = step.x * by[k] - step.y * bx[k];
            const float w = ax[k] * step.y - ay[k] * step.x;
            const float noise = 1e-6f * (magnitude(ax[k] * by[k]) + magnitude(ay[k] * bx[k]));
            change[k] = greater(magnitude(u + w), greater(magnitude(u), magnitude(w))) /
                        greater(ax[k] * by[k] - ay[k] * bx[k] - noise, 1e-36f);
        }
        UNROLL
        for (int k = 0; k < LANES; ++k)
            worst = greater(worst, change[k]);
        return worst;
    }
};

// The energy's gradient and a positive estimate of its Hessian, in the bubble's unit frame.
struct Pull {
    float x, y, xx, xy, yy;
};

DEVICE void add_term(Pull& pull, float gx, float gy, float slope, float curvature, float isotropic) {
    pull.x += slope * gx;
    pull.y += slope * gy;
    pull.xx += curvature * gx * gx + isotropic;
    pull.xy += curvature * gx * gy;
    pull.yy += curvature * gy * gy + isotropic;
}

template <class Size>
DEVICE void add_spring(Pull& pull, const Weights& weights, Size own, Size other, Vec offset) {
    const Size size = (own + other) * 0.5f;
    const Vec d = size.unit(offset);
    const float w = greater(length(d), 1e-6f);
    const Vec gradient = own.world(size.unit(d * (-1 / w)));
    const Penalty p = spring_energy(weights, w);
    add_term(pull, gradient.x, gradient.y, 0.5f * p.slope, 0.5f * p.curvature, 0.5f * greater(p.slope, 0.0f));
}

template <class Size>
DEVICE Pull triangle_pull(const Fan<Size>& fan, int k, const Weights& weights) {
    const Size own = fan.own;
    const Size at_a = Size::load(fan.size_a, k);
    const Size at_b = Size::load(fan.size_b, k);
    const Size size = (own + at_a + at_b) * (1.0f / 3);
    const Vec to_a{fan.ax[k], fan.ay[k]}, to_b{fan.bx[k], fan.by[k]}, a = size.unit(to_a), b = size.unit(to_b);
    const float sides = 2 * (dot(a, a) + dot(b, b) - dot(a, b));
    const float inverse = 1 / greater(TWO_ROOT_3 * cross(a, b), sides * (1 / FLAT));
    const float ratio = sides * inverse;
    const Vec gradient =
        own.world(size.unit(((a + b) * -2.0f - Vec{a.y - b.y, b.x - a.x} * (ratio * TWO_ROOT_3)) * inverse));
    const Penalty p = shape_energy(weights, ratio - 1);
    Pull pull{0, 0, 0, 0, 0};
    add_term(pull, gradient.x, gradient.y, p.slope, p.curvature, 4 * p.slope * inverse * ratio);
    add_spring(pull, weights, own, at_a, to_a);
    add_spring(pull, weights, own, at_b, to_b);
    return pull;
}

// The pull of each triangle of a fan.
struct Pulls {
    float x[LANES], y[LANES], xx[LANES], xy[LANES], yy[LANES];

    template <class Size>
    DEVICE void find(const Fan<Size>& fan, int k, const Weights weights) {
        const Pull pull = triangle_pull(fan, k, weights);
        const float used = fan.used[k];
        x[k] = pull.x * used;
        y[k] = pull.y * used;
        xx[k] = pull.xx * used;
        xy[k] = pull.xy * used;
        yy[k] = pull.yy * used;
    }
    DEVICE Pull total(Pull extra) const {
        const Pull sum{lane_sum(x) + extra.x, lane_sum(y) + extra.y, lane_sum(xx) + extra.xx, lane_sum(xy) + extra.xy,
                       lane_sum(yy) + extra.yy};
        const float scale = 1 / (sum.xx + sum.yy);  // keeps the determinant within float32's range
        return {sum.x * scale, sum.y * scale, sum.xx * scale, sum.xy * scale, sum.yy * scale};
    }
};

// Where bubble v goes: `gain` times its Newton step, plus `carried` while that points downhill.
// If it moves, `velocity` gets the step. Both are in its unit frame.
template <class Size>
DEVICE Point step_downhill(const Bubbles& bubbles, const Curves& curves, Index v, const Fan<Size>& fan, Pull pull,
                           float gain, Vec carried, Vec& velocity) {
    const Point p = point_at(bubbles.xy, v);
    const int classification = bubbles.classification[v];
    const Size own = fan.own;
    if (dot(carried, {pull.x, pull.y}) > 0) carried = {0, 0};
    Vec tangent{0, 0}, step;
    if (classification == FREE) {
        const float scale = -gain / greater(pull.xx * pull.yy - pull.xy * pull.xy, 1e-6f);
        step = Vec{pull.yy * pull.x - pull.xy * pull.y, pull.xx * pull.y - pull.xy * pull.x} * scale + carried;
    } else {
        tangent = on_chain(curves, classification, bubbles.along[v]).velocity;
        tangent = tangent * (1 / greater(length(tangent), 1e-30f));
        Vec t = own.unit(tangent);
        t = t * (1 / greater(length(t), 1e-30f));
        const float stiffness = greater(pull.xx * t.x * t.x + 2 * pull.xy * t.x * t.y + pull.yy * t.y * t.y, 1e-6f);
        step = t * (dot(carried, t) - gain * dot({pull.x, pull.y}, t) / stiffness);
    }
    const float strain = fan.strain(own.world(step));
    if (!(strain < 1e30f)) return p;
    step = step * (SAFE_STEP / greater(strain, SAFE_STEP));
    if (classification == FREE) {
        velocity = step;
        return p + own.world(step);
    }
    const double along = advance(curves, classification, bubbles.along[v], dot(own.world(step), tangent));
    const Point there = on_chain(curves, classification, along).at;
    if (!(fan.strain(there - p) < 0.33f)) return p;
    bubbles.along[v] = along;
    velocity = step;
    return there;
}

// `velocity` comes in as what is carried over, and goes out as the step.
template <class Size>
DEVICE_CALL Point polish_bubble(const Bubbles& bubbles, const CornerTable& mesh, const Curves& curves,
                                const Weights weights, Index v, float gain, Vec& velocity, Pull extra) {
    const Vec carried = velocity;
    velocity = {0, 0};
    Fan<Size> fan;
    if (!mobile(bubbles.classification[v]) || !fan.gather(bubbles, mesh, v)) return point_at(bubbles.xy, v);
    Pulls pulls;
    for (int k = 0; k < LANES; ++k)
        pulls.find(fan, k, weights);
    return step_downhill(bubbles, curves, v, fan, pulls.total(extra), gain, carried, velocity);
}
