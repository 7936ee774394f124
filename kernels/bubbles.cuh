// The bubbles, and the two size models. Positions are float64; offsets between them are float32.
#pragma once
#include "portable.cuh"

struct Vec { float x, y; };
DEVICE Vec operator+(Vec a, Vec b) { return {a.x + b.x, a.y + b.y}; }
DEVICE Vec operator-(Vec a, Vec b) { return {a.x - b.x, a.y - b.y}; }
DEVICE Vec operator*(Vec a, float s) { return {a.x * s, a.y * s}; }
DEVICE float dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y; }
DEVICE float cross(Vec a, Vec b) { return a.x * b.y - a.y * b.x; }
DEVICE float length(Vec a) { return root(dot(a, a)); }

struct Point { double x, y; };
DEVICE Point point_at(const double* xy, Index i) { return {xy[2 * i], xy[2 * i + 1]}; }
DEVICE void store(double* xy, Index i, Point p) { xy[2 * i] = p.x; xy[2 * i + 1] = p.y; }
DEVICE Vec operator-(Point a, Point b) { return {float(a.x - b.x), float(a.y - b.y)}; }
DEVICE Point operator+(Point a, Vec d) { return {a.x + d.x, a.y + d.y}; }
DEVICE double twice_area(Point a, Point b, Point c) { return (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x); }

// A round bubble. `unit` maps an offset to the frame where the wanted length is 1; `world` maps back.
struct Circle {
    static constexpr int WIDTH = 1;
    float h;
    DEVICE static Circle load(const float* size, Index i) { return {size[i]}; }
    DEVICE void save(float* size, Index i) const { size[i] = h; }
    DEVICE Circle operator+(Circle o) const { return {h + o.h}; }
    DEVICE Circle operator*(float s) const { return {h * s}; }
    DEVICE Vec unit(Vec d) const { return d * (1.0f / h); }
    DEVICE Vec world(Vec d) const { return d * h; }
    DEVICE float area() const { return h * h; }
    DEVICE Circle decoded() const { return *this; }
};

// An elliptic bubble, held as M^(-1/2): its condition number is the aspect ratio, not the square, so float32 serves.
struct Ellipse {
    static constexpr int WIDTH = 3;
    float xx, xy, yy;
    DEVICE static Ellipse load(const float* size, Index i) { return {size[3 * i], size[3 * i + 1], size[3 * i + 2]}; }
    DEVICE void save(float* size, Index i) const { size[3 * i] = xx; size[3 * i + 1] = xy; size[3 * i + 2] = yy; }
    DEVICE Ellipse operator+(Ellipse o) const { return {xx + o.xx, xy + o.xy, yy + o.yy}; }
    DEVICE Ellipse operator*(float s) const { return {xx * s, xy * s, yy * s}; }
    DEVICE Vec unit(Vec d) const { return Vec{yy * d.x - xy * d.y, xx * d.y - xy * d.x} * (1.0f / area()); }
    DEVICE Vec world(Vec d) const { return {xx * d.x + xy * d.y, xy * d.x + yy * d.y}; }
    DEVICE float area() const { return xx * yy - xy * xy; }
    // A field holds matrix logarithms, which interpolate without swelling.
    DEVICE Ellipse decoded() const {
        float mean = 0.5f * (xx + yy), half = 0.5f * (xx - yy);
        float radius = greater(root(half * half + xy * xy), 1e-6f);
        float major = exponential(mean + radius), minor = exponential(mean - radius);
        float gap = 0.5f * (major - minor), cosine = half / radius;
        return {minor + gap * (1 + cosine), gap * xy / radius, minor + gap * (1 - cosine)};
    }
};

// A bubble's track is the chain of the outline that it slides on, or one of these.
constexpr int FREE = -1, FIXED = -2, DEAD = -3, ASLEEP = -4, DEEP = -5;
DEVICE bool on_outline(int track) { return track >= 0 || track == FIXED; }
DEVICE bool mobile(int track) { return track >= FREE; }

struct Bubbles {
    double* xy;     // (n, 2)
    float* size;    // (n) or (n, 3)
    int* home;      // the triangle of the size field that held the bubble last
    int* track;
    double* along;  // where a sliding bubble is: piece number + parameter on that piece
};
#define BUBBLE_ARGS double* xy, float* size, int* home, int* track, double* along
#define BUBBLES Bubbles{xy, size, home, track, along}
#define OUT_ARGS double* out_xy, float* out_size, int* out_home, int* out_track, double* out_along
#define OUT Bubbles{out_xy, out_size, out_home, out_track, out_along}

template <class Size> DEVICE void copy_bubble(const Bubbles& from, Index i, const Bubbles& to, Index j) {
    store(to.xy, j, point_at(from.xy, i));
    Size::load(from.size, i).save(to.size, j);
    to.home[j] = from.home[i]; to.track[j] = from.track[i]; to.along[j] = from.along[i];
}

DEVICE void blank_bubble(const Bubbles& bubbles, Index i, int size_width) {
    store(bubbles.xy, i, {0, 0});
    for (int k = 0; k < size_width; ++k) bubbles.size[i * size_width + k] = 1;
    bubbles.home[i] = 0; bubbles.track[i] = DEAD; bubbles.along[i] = 0;
}
