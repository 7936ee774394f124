// The bubbles' arrays.
#pragma once
#include "space.cuh"

// A bubble's track is the chain of the outline that it slides on, or one of these.
constexpr int FREE = -1, FIXED = -2, DEAD = -3, ASLEEP = -4, DEEP = -5;
DEVICE bool on_outline(int track) { return track >= 0 || track == FIXED; }
DEVICE bool mobile(int track) { return track >= FREE; }

struct Bubbles {
    double* xy;     // (n, D)
    float* size;    // (n) or (n, 3)
    int* home;      // the triangle of the size field that held the bubble last
    int* track;
    double* along;  // where a sliding bubble is: piece number + parameter on that piece
};
#define BUBBLE_ARGS double* xy, float* size, int* home, int* track, double* along, int tensor
#define BUBBLES Bubbles{xy, size, home, track, along}
#define OUT_ARGS double* out_xy, float* out_size, int* out_home, int* out_track, double* out_along
#define OUT Bubbles{out_xy, out_size, out_home, out_track, out_along}

// `words`: the numbers in one size.
template <int D> DEVICE void copy_bubble(const Bubbles& from, Index i, const Bubbles& to, Index j, int words) {
    store(to.xy, j, point_at<D>(from.xy, i));
    for (int k = 0; k < words; ++k) to.size[j * words + k] = from.size[i * words + k];
    to.home[j] = from.home[i]; to.track[j] = from.track[i]; to.along[j] = from.along[i];
}

template <int D> DEVICE void blank_bubble(const Bubbles& bubbles, Index i, int words) {
    store(bubbles.xy, i, Place<D>{});
    for (int k = 0; k < words; ++k) bubbles.size[i * words + k] = 1;
    bubbles.home[i] = 0; bubbles.track[i] = DEAD; bubbles.along[i] = 0;
}
