// Damped motion under the pair force.
#pragma once
#include "pairs.cuh"

constexpr float MOMENTUM = 0.8f;    // the share of velocity that damping leaves after a step
constexpr float KICK = 0.3f;        // time step squared over mass: half the stability limit of a crystal
constexpr float TOP_SPEED = 0.15f;  // sizes per step
constexpr int BATCH = 4;            // neighbours whose loads and divisions overlap; a list's width is a multiple of it

// While bubbles step, each is a short row of floats, in the plane four: one load for a neighbour, and no float64.
// Its place is a remainder by a period, a power of two of about ten sizes, so it keeps a millionth of a size anywhere.
// Adding `rounder` to a float, and taking it off again, rounds that to a multiple of the period.
template <class Real, int D>
struct Spot {
    static constexpr int WIDTH = (D + 5) / 4 * 4;
    Real at[WIDTH];
    DEVICE Real radius() const { return at[D]; }
    DEVICE Real rounder() const { return at[D + 1]; }
};

template <int D>
DEVICE Spot<float, D> spot_of(Place<D> p, float size, float spread) {
    const float period = float_of(bits_of(8 * (1 + spread) * size) & 0x7F800000);
    Spot<float, D> spot{};
    FOR_AXES(axis) {
        spot.at[axis] = float(p[axis] - period * double(round_down(p[axis] / period + 0.5)));
    }
    spot.at[D] = 0.5f * size;
    spot.at[D + 1] = 0x1.8p23f * period;
    return spot;
}

// One lane's worth of what cpu/lanes.h does for many: four floats of a row that is WIDTH long.
struct alignas(16) FourFloats {
    float a, b, c, d;
};
DEVICE void load(const float* values, float& out) { out = *values; }
DEVICE void save(float* values, float value) { *values = value; }
template <int WIDTH>
DEVICE void gather(const float* table, const int* rows, float* out) {
    const FourFloats row = reinterpret_cast<const FourFloats*>(table)[Index(*rows) * (WIDTH / 4)];
    out[0] = row.a;
    out[1] = row.b;
    out[2] = row.c;
    out[3] = row.d;
}
template <int WIDTH>
DEVICE void save_rows(float* table, const float* in) {
    *reinterpret_cast<FourFloats*>(table) = {in[0], in[1], in[2], in[3]};
}

template <class Real, int D>
DEVICE void load(const float* spots, const int* rows, Spot<Real, D>& spot) {
    constexpr int WIDTH = Spot<Real, D>::WIDTH;
    UNROLL
    for (int k = 0; k < WIDTH; k += 4)
        gather<WIDTH>(spots + k, rows, spot.at + k);
}
template <class Real, int D>
DEVICE void store(float* spots, Index i, const Spot<Real, D>& spot) {
    constexpr int WIDTH = Spot<Real, D>::WIDTH;
    UNROLL
    for (int k = 0; k < WIDTH; k += 4)
        save_rows<WIDTH>(spots + WIDTH * i + k, spot.at + k);
}

// (D, count), in sizes per step.
struct Speeds {
    float* velocity;
    Index count;
    DEVICE float* along(int axis) const { return velocity + axis * count; }
};
#define SPEED_ARGS float *velocity, Index count
#define SPEEDS \
    Speeds { velocity, count }

template <int D, class Real>
DEVICE Real sum_of_squares(const Real* values) {
    Real sum = values[0] * values[0];
    UNROLL
    for (int axis = 1; axis < D; ++axis)
        sum += values[axis] * values[axis];
    return sum;
}

// There is no branch: padding lies at distance zero, which pushes in no direction.
template <class Real, int D>
DEVICE void sum_forces(const float* spots, const Lists& lists, Index first, const Spot<Real, D>& own, Real* force) {
    for (int start = 0; start < lists.width; start += BATCH) {
        Real away[BATCH][D], target[BATCH], squared[BATCH], inverse[BATCH];
        UNROLL
        for (int k = 0; k < BATCH; ++k) {
            Spot<Real, D> other;
            PREFETCH(&lists.at(first, start + k) + 64);
            load(spots, &lists.at(first, start + k), other);
            const Real rounder = lesser(own.rounder(), other.rounder());
            FOR_AXES(axis) {
                const Real gap = own.at[axis] - other.at[axis];
                away[k][axis] = gap - ((gap + rounder) - rounder);
            }
            target[k] = own.radius() + other.radius();
        }
        UNROLL
        for (int k = 0; k < BATCH; ++k) {
            squared[k] = sum_of_squares<D>(away[k]);
            inverse[k] = 1.0f / (root(squared[k]) * target[k] + 1e-36f);  // one division serves both quotients
        }
        UNROLL
        for (int k = 0; k < BATCH; ++k) {
            const Real push = pair_force(squared[k] * inverse[k]) * (inverse[k] * target[k]);
            FOR_AXES(axis) {
                force[axis] += push * away[k][axis];
            }
        }
    }
}

// One step for consecutive bubbles, one in each lane of `Real`: a float on a GPU thread, a vector register on a CPU.
template <class Real, int D>
DEVICE void step_bubbles(const float* spots, const Lists& lists, Index first, Speeds speeds, float* moved) {
    constexpr int COUNT = sizeof(Real) / sizeof(float);
    constexpr int WIDTH = Spot<Real, D>::WIDTH;
    int rows[COUNT];
    for (int n = 0; n < COUNT; ++n)
        rows[n] = n;
    for (int n = 0; n < COUNT; n += 4) {
        PREFETCH(spots + WIDTH * (first + n + 512));
        PREFETCH(moved + WIDTH * (first + n + 64));
    }

    Spot<Real, D> own;
    Real force[D] = {}, speed[D];
    load(spots + WIDTH * first, rows, own);
    sum_forces(spots, lists, first, own, force);
    FOR_AXES(axis) {
        PREFETCH(speeds.along(axis) + first + 64);
        load(speeds.along(axis) + first, speed[axis]);
        speed[axis] = MOMENTUM * speed[axis] + KICK * force[axis];
    }
    const Real brake = TOP_SPEED / greater(root(sum_of_squares<D>(speed)), Real{} + TOP_SPEED);
    FOR_AXES(axis) {
        speed[axis] *= brake;
        save(speeds.along(axis) + first, speed[axis]);
        own.at[axis] += speed[axis] * (2 * own.radius());
    }
    store(moved, first, own);
}

// Move a bubble as far as its spot has gone.
template <int D>
DEVICE void follow_spot(const Bubbles& bubbles, Index i, float spread, const float* spots) {
    const Place<D> p = point_at<D>(bubbles.xy, i);
    const Spot<float, D> start = spot_of(p, bubbles.size[i], spread);
    store(bubbles.xy, i,
          p + by_axis<float, D>([&](int axis) { return spots[Spot<float, D>::WIDTH * i + axis] - start.at[axis]; }));
}
