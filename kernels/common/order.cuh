// The order in which bubbles are stored: by group, and then along a space-filling curve.
#pragma once
#include "bubbles.cuh"

constexpr int CURVE_BITS = 60;

// Runs of RUN ones, one in every D.
template <int D, int RUN, int FROM = 0> constexpr Key COMB = ((Key(1) << RUN) - 1) << FROM | COMB<D, RUN, (FROM + D * RUN < 64 ? FROM + D * RUN : -1)>;
template <int D, int RUN> constexpr Key COMB<D, RUN, -1> = 0;

// Bit k goes to bit D k.
template <int D, int RUN = 16> DEVICE Key spread_bits(Key v) {
    v = (v | v << (D - 1) * RUN) & COMB<D, RUN>;
    if constexpr (RUN > 1) return spread_bits<D, RUN / 2>(v);
    else return v;
}

// Position along the Z-order curve over [-1, 1]^D.
template <int D> DEVICE Key curve_key(Place<D> p) {
    const double half = double(1 << (CURVE_BITS / D - 1));
    Key key = 0;
    FOR_AXES(axis) key |= spread_bits<D>(Key(clamped((p[axis] + 1) * half, 0.0, 2 * half - 1))) << axis;
    return key;
}

// Bubbles are stored in these groups, so that each kernel runs over one contiguous range.
DEVICE int group_of(int track) { return track == DEEP ? 0 : track == ASLEEP ? 1 : track == FREE ? 3 : track == DEAD ? 4 : 2; }
