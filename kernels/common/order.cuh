// The order in which bubbles are stored: by group, and then along a space-filling curve.
#pragma once
#include "bubbles.cuh"

constexpr int CURVE_BITS = 60;

// Runs of RUN ones, one in every D.
template <int D, int RUN, int FROM = 0>
constexpr Key COMB = ((Key(1) << RUN) - 1) << FROM | COMB<D, RUN, (FROM + D * RUN < 64 ? FROM + D * RUN : -1)>;
template <int D, int RUN>
constexpr Key COMB<D, RUN, -1> = 0;

// Bit k goes to bit D k.
template <int D, int RUN = 16>
DEVICE Key spread_bits(Key v) {
    v = (v | v << (D - 1) * RUN) & COMB<D, RUN>;
    if constexpr (RUN > 1)
        return spread_bits<D, RUN / 2>(v);
    else
        return v;
}

// Position along the Z-order curve over [-1, 1]^D.
template <int D>
DEVICE Key curve_key(Place<D> p) {
    const double half = double(1 << (CURVE_BITS / D - 1));
    Key key = 0;
    FOR_AXES(axis) {
        key |= spread_bits<D>(Key(clamped((p[axis] + 1) * half, 0.0, 2 * half - 1))) << axis;
    }
    return key;
}

// Position along Hilbert's curve over [-1, 1]^3, by Skilling's transform (AIP Conference Proceedings 707, 2004).
// It makes no jumps, so the boxes round its stretches are tighter than the Z-order's.
DEVICE Key hilbert_key(Place<3> p) {
    constexpr int BITS = CURVE_BITS / 3;
    const double half = double(1 << (BITS - 1));
    int at[3];
    UNROLL
    for (int axis = 0; axis < 3; ++axis)
        at[axis] = int(clamped((p[axis] + 1) * half, 0.0, 2 * half - 1));
    UNROLL
    for (int bit = BITS - 1; bit > 0; --bit) {
        const int below = (1 << bit) - 1;
        UNROLL
        for (int axis = 0; axis < 3; ++axis) {
            const int is_set = -(at[axis] >> bit & 1);
            const int exchanged = (at[0] ^ at[axis]) & below & ~is_set;
            at[axis] ^= exchanged;
            at[0] ^= exchanged | (below & is_set);
        }
    }
    // Read together, the bits are a Gray code.
    Key key = spread_bits<3>(at[0]) << 2 | spread_bits<3>(at[1]) << 1 | spread_bits<3>(at[2]);
    UNROLL
    for (int power = 0; power < 6; ++power)
        key ^= key >> (1 << power);
    return key;
}

// Bubbles are stored in these groups, so that each kernel runs over one contiguous range.
DEVICE int group_of(int classification) {
    return classification == IMPLICIT ? 0
           : classification == FROZEN ? 1
           : classification == FREE   ? 3
           : classification == DEAD   ? 4
                                      : 2;
}
