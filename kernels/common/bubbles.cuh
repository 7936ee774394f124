// The bubbles' arrays.
#pragma once
#include "space.cuh"

// A bubble's classification is the chain of the outline that it slides on, or one of these.
constexpr int FREE = -1;
constexpr int FIXED = -2;
constexpr int DEAD = -3;
constexpr int FROZEN = -4;
constexpr int IMPLICIT = -5;
DEVICE bool on_outline(int classification) { return classification >= 0 || classification == FIXED; }
DEVICE bool mobile(int classification) { return classification >= FREE; }

struct Bubbles {
    double* xy;   // (n, D)
    float* size;  // (n) or (n, 3)
    int* hint;    // the triangle of the size field that held the bubble last
    int* classification;
    double* along;  // where a sliding bubble is: piece number + parameter on that piece
};
#define BUBBLE_ARGS double *xy, float *size, int *hint, int *classification, double *along, int tensor
#define BUBBLES \
    Bubbles { xy, size, hint, classification, along }
#define OUT_ARGS double *out_xy, float *out_size, int *out_hint, int *out_classification, double *out_along
#define OUT \
    Bubbles { out_xy, out_size, out_hint, out_classification, out_along }

// `words`: the numbers in one size.
template <int D>
DEVICE void copy_bubble(const Bubbles& from, Index i, const Bubbles& to, Index j, int words) {
    store(to.xy, j, point_at<D>(from.xy, i));
    for (int k = 0; k < words; ++k)
        to.size[j * words + k] = from.size[i * words + k];
    to.hint[j] = from.hint[i];
    to.classification[j] = from.classification[i];
    to.along[j] = from.along[i];
}

template <int D>
DEVICE void blank_bubble(const Bubbles& bubbles, Index i, int words) {
    store(bubbles.xy, i, Place<D>{});
    for (int k = 0; k < words; ++k)
        bubbles.size[i * words + k] = 1;
    bubbles.hint[i] = 0;
    bubbles.classification[i] = DEAD;
    bubbles.along[i] = 0;
}
