// The plane, and its two size models.
#pragma once
#include "../common/bubbles.cuh"

constexpr int PLANE = 2;
using Vec = Offset<PLANE>;
using Point = Place<PLANE>;
DEVICE float cross(Vec a, Vec b) { return a.x * b.y - a.y * b.x; }
DEVICE double twice_area(Point a, Point b, Point c) { return (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x); }

// A round bubble. `unit` maps an offset to the frame where the target length is 1; `world` maps back.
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
    DEVICE void save(float* size, Index i) const {
        size[3 * i] = xx;
        size[3 * i + 1] = xy;
        size[3 * i + 2] = yy;
    }
    DEVICE Ellipse operator+(Ellipse o) const { return {xx + o.xx, xy + o.xy, yy + o.yy}; }
    DEVICE Ellipse operator*(float s) const { return {xx * s, xy * s, yy * s}; }
    DEVICE Vec unit(Vec d) const { return Vec{yy * d.x - xy * d.y, xx * d.y - xy * d.x} * (1.0f / area()); }
    DEVICE Vec world(Vec d) const { return {xx * d.x + xy * d.y, xy * d.x + yy * d.y}; }
    DEVICE float area() const { return xx * yy - xy * xy; }
    // A field holds matrix logarithms, which interpolate without swelling.
    DEVICE Ellipse decoded() const {
        float mean = 0.5f * (xx + yy);
        float half = 0.5f * (xx - yy);
        float radius = greater(root(half * half + xy * xy), 1e-6f);
        float major = exponential(mean + radius);
        float minor = exponential(mean - radius);
        float gap = 0.5f * (major - minor);
        float cosine = half / radius;
        return {minor + gap * (1 + cosine), gap * xy / radius, minor + gap * (1 - cosine)};
    }
};
