// Points and offsets in D dimensions. Positions are float64; offsets between them are float32.
#pragma once
#include "portable.cuh"

template <class T, int D>
struct Coordinates {
    T along[D];
    DEVICE T& operator[](int axis) { return along[axis]; }
    DEVICE T operator[](int axis) const { return along[axis]; }
};
template <class T>
struct Coordinates<T, 2> {
    T x, y;
    DEVICE T& operator[](int axis) { return axis ? y : x; }
    DEVICE T operator[](int axis) const { return axis ? y : x; }
};
template <int D>
using Offset = Coordinates<float, D>;
template <int D>
using Place = Coordinates<double, D>;

#define FOR_AXES(axis) \
    UNROLL             \
    for (int axis = 0; axis < D; ++axis)

template <class T, int D, class Value>
DEVICE Coordinates<T, D> by_axis(Value value) {
    Coordinates<T, D> made;
    FOR_AXES(axis)
        made[axis] = T(value(axis));
    return made;
}

// D cannot be told from an argument in braces, which is then in the plane.
template <int D = 2>
DEVICE float dot(Offset<D> a, Offset<D> b) {
    float sum = a[0] * b[0];
    UNROLL
    for (int axis = 1; axis < D; ++axis)
        sum += a[axis] * b[axis];
    return sum;
}
template <int D = 2>
DEVICE float length(Offset<D> a) {
    return root(dot(a, a));
}
template <int D = 2>
DEVICE Place<D> point_at(const double* xy, Index i) {
    return by_axis<double, D>([&](int axis) { return xy[D * i + axis]; });
}
template <int D = 2>
DEVICE void store(double* xy, Index i, Place<D> p) {
    FOR_AXES(axis)
        xy[D * i + axis] = p[axis];
}

template <int D>
DEVICE Offset<D> operator+(Offset<D> a, Offset<D> b) {
    return by_axis<float, D>([&](int axis) { return a[axis] + b[axis]; });
}
template <int D>
DEVICE Offset<D> operator*(Offset<D> a, float s) {
    return by_axis<float, D>([&](int axis) { return a[axis] * s; });
}
template <int D>
DEVICE Place<D> operator+(Place<D> a, Offset<D> d) {
    return by_axis<double, D>([&](int axis) { return a[axis] + d[axis]; });
}
template <class T, int D>
DEVICE Offset<D> operator-(Coordinates<T, D> a, Coordinates<T, D> b) {
    return by_axis<float, D>([&](int axis) { return a[axis] - b[axis]; });
}

// w: an edge's length over the one that the sizes at its ends ask for. Every kernel measures edges by this.
template <int D>
DEVICE float stretch_of(Offset<D> offset, float size, float other_size) {
    return 2 * length(offset) / (size + other_size);
}
