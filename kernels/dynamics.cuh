// Damped motion under the pair force.
#pragma once
#include "curves.cuh"
#include "pairs.cuh"

constexpr float MOMENTUM = 0.8f;    // the share of velocity that damping leaves after a step
constexpr float KICK = 0.3f;        // time step squared over mass: half the stability limit of a crystal
constexpr float TOP_SPEED = 0.15f;  // sizes per step
constexpr int BATCH = 4;            // neighbours whose loads and divisions overlap; a list's width is a multiple of it

// While bubbles step, each is one row of four floats: one load for a neighbour, and no float64.
// x and y are remainders by a period, a power of two of about ten sizes, so they keep a millionth of a size anywhere.
// Adding `rounder` to a float, and taking it off again, rounds that to a multiple of the period.
template <class Real> struct Spot { Real x, y, radius, rounder; };

DEVICE Spot<float> spot_of(Point p, float size, float spread) {
    const float period = float_of(bits_of(8 * (1 + spread) * size) & 0x7F800000);
    auto remainder = [&](double x) { return float(x - period * double(round_down(x / period + 0.5))); };
    return {remainder(p.x), remainder(p.y), 0.5f * size, 0x1.8p23f * period};
}

// One lane's worth of what cpu/lanes.h does for many.
struct alignas(16) FourFloats { float a, b, c, d; };
DEVICE void load(const float* values, float& out) { out = *values; }
DEVICE void save(float* values, float value) { *values = value; }
DEVICE void gather(const float* table, const int* rows, float& first, float& second, float& third, float& fourth) {
    const FourFloats row = reinterpret_cast<const FourFloats*>(table)[*rows];
    first = row.a; second = row.b; third = row.c; fourth = row.d;
}
DEVICE void save_rows(float* table, float first, float second, float third, float fourth) {
    *reinterpret_cast<FourFloats*>(table) = {first, second, third, fourth};
}

template <class Real> DEVICE void store(float* spots, Index i, const Spot<Real>& spot) {
    save_rows(spots + 4 * i, spot.x, spot.y, spot.radius, spot.rounder);
}

// There is no branch: padding lies at distance zero, which pushes in no direction.
template <class Real> DEVICE void sum_forces(const float* spots, const Lists& lists, Index first, const Spot<Real>& own, Real& fx, Real& fy) {
    for (int start = 0; start < lists.width; start += BATCH) {
        Real dx[BATCH], dy[BATCH], wanted[BATCH], squared[BATCH], inverse[BATCH];
        UNROLL for (int k = 0; k < BATCH; ++k) {
            Spot<Real> other;
            PREFETCH(&lists.at(first, start + k) + 64);
            gather(spots, &lists.at(first, start + k), other.x, other.y, other.radius, other.rounder);
            const Real rounder = lesser(own.rounder, other.rounder), x = own.x - other.x, y = own.y - other.y;
            dx[k] = x - ((x + rounder) - rounder);
            dy[k] = y - ((y + rounder) - rounder);
            wanted[k] = own.radius + other.radius;
        }
        UNROLL for (int k = 0; k < BATCH; ++k) {
            squared[k] = dx[k] * dx[k] + dy[k] * dy[k];
            inverse[k] = 1.0f / (root(squared[k]) * wanted[k] + 1e-36f);  // one division serves both quotients
        }
        UNROLL for (int k = 0; k < BATCH; ++k) {
            const Real push = pair_force(squared[k] * inverse[k]) * (inverse[k] * wanted[k]);
            fx += push * dx[k];
            fy += push * dy[k];
        }
    }
}

// One step for consecutive bubbles, one in each lane of `Real`: a float on a GPU thread, a vector register on a CPU.
template <class Real> DEVICE void step_bubbles(const float* spots, const Lists& lists, Index first, float* all_vx, float* all_vy, float* moved) {
    constexpr int Count = sizeof(Real) / sizeof(float);
    int rows[Count];
    for (int n = 0; n < Count; ++n) rows[n] = n;
    for (int n = 0; n < Count; n += 4) { PREFETCH(spots + 4 * (first + n + 512)); PREFETCH(moved + 4 * (first + n + 64)); }
    PREFETCH(all_vx + first + 64); PREFETCH(all_vy + first + 64);

    Spot<Real> own;
    Real fx{}, fy{}, vx, vy;
    gather(spots + 4 * first, rows, own.x, own.y, own.radius, own.rounder);
    sum_forces(spots, lists, first, own, fx, fy);
    load(all_vx + first, vx); load(all_vy + first, vy);
    vx = MOMENTUM * vx + KICK * fx; vy = MOMENTUM * vy + KICK * fy;
    const Real brake = TOP_SPEED / greater(root(vx * vx + vy * vy), Real{} + TOP_SPEED);
    vx *= brake; vy *= brake;
    save(all_vx + first, vx); save(all_vy + first, vy);
    own.x += vx * (2 * own.radius); own.y += vy * (2 * own.radius);
    store(moved, first, own);
}

// Put a bubble of the outline back on its curve after a step.
DEVICE void slide_bubble(const Bubbles& bubbles, const Curves& curves, Index i, float spread, float* vx, float* vy, float* moved) {
    const int chain = bubbles.track[i];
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
