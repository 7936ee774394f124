// The energy of a triangle, which finishing lowers.
#pragma once
#include "portable.cuh"

// A triangle's distortion is (sum of squared sides) / (4 sqrt(3) area) - 1: close to 1 - q, but infinite when flat.
// Its energy is that plus springs on its sides, each with a cubic penalty that bears down on the worst.
struct Weights { float shape_onset, shape_penalty, spring, size_onset, size_penalty; };
#define WEIGHT_ARGS float shape_onset, float shape_penalty, float spring, float size_onset, float size_penalty
#define WEIGHTS Weights{shape_onset, shape_penalty, spring, size_onset, size_penalty}

constexpr float TWO_ROOT_3 = 3.46410162f;
constexpr float FLAT = 1e5f;       // a distortion at which float32 no longer trusts the orientation
constexpr float SHAPE_CAP = 0.3f;  // penalties turn linear this far past their onset, so that a triangle
constexpr float SIZE_CAP = 0.05f;  // that the outline forces to be bad does not spoil its neighbours

struct Penalty { float value, slope, curvature; };
DEVICE Penalty ramp(float excess, float cap, float weight) {
    const float y = clamped(excess, 0.0f, cap);
    // Past the cap the curvature fades, so that a Newton step takes off half the excess, however large.
    return {weight * y * y * (3 * excess - 2 * y), 3 * weight * y * y, 6 * weight * y * cap / greater(excess, cap)};
}
DEVICE Penalty shape_energy(const Weights& weights, float distortion) {
    const Penalty p = ramp(distortion - weights.shape_onset, SHAPE_CAP, weights.shape_penalty);
    return {distortion + p.value, 1 + p.slope, p.curvature};
}
