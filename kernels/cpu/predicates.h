// Exact signs of two determinants. Coordinates are whole multiples of 2^-52, below 32 in magnitude.
#pragma once
#include <array>
#include <cmath>
#include <cstdint>

namespace exact {

using Point = std::array<double, 3>;
constexpr double GRID = 0x1p52;

// 320 bits in two's complement: room for a sum of products of five differences.
struct Wide {
    static constexpr int LIMBS = 5;
    uint64_t limb[LIMBS] = {};

    Wide() = default;
    explicit Wide(int64_t value) { for (int k = 0; k < LIMBS; ++k) limb[k] = k ? -uint64_t(value < 0) : uint64_t(value); }

    Wide plus(const Wide& other, bool negated) const {
        Wide sum;
        unsigned __int128 carry = negated;
        for (int k = 0; k < LIMBS; ++k, carry >>= 64) sum.limb[k] = uint64_t(carry += (unsigned __int128)limb[k] + (negated ? ~other.limb[k] : other.limb[k]));
        return sum;
    }
    Wide operator+(const Wide& other) const { return plus(other, false); }
    Wide operator-(const Wide& other) const { return plus(other, true); }
    Wide operator*(const Wide& other) const {
        Wide product;
        for (int i = 0; i < LIMBS; ++i) {
            unsigned __int128 carry = 0;
            for (int j = 0; i + j < LIMBS; ++j, carry >>= 64)
                product.limb[i + j] = uint64_t(carry += (unsigned __int128)limb[i] * other.limb[j] + product.limb[i + j]);
        }
        return product;
    }
    int sign() const { return int64_t(limb[LIMBS - 1]) < 0 ? -1 : (limb[0] | limb[1] | limb[2] | limb[3] | limb[4]) != 0; }
};

template <class T> using Vector = std::array<T, 3>;

inline Vector<double> rough_offset(const Point& a, const Point& from) { return {a[0] - from[0], a[1] - from[1], a[2] - from[2]}; }
inline Vector<Wide> whole_offset(const Point& a, const Point& from) {
    const auto along = [&](int axis) { return Wide(int64_t(a[axis] * GRID) - int64_t(from[axis] * GRID)); };
    return {along(0), along(1), along(2)};
}

template <class T> T squared(const Vector<T>& a) { return a[0] * a[0] + a[1] * a[1] + a[2] * a[2]; }
template <class T> Vector<T> crossed(const Vector<T>& a, const Vector<T>& b) { return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]}; }
template <class T> T dotted(const Vector<T>& a, const Vector<T>& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

template <class T> T lifted(const Vector<T>& a, const Vector<T>& b, const Vector<T>& c, const Vector<T>& d) {
    const Vector<T> ab = crossed(a, b), cd = crossed(c, d);
    return squared(a) * dotted(b, cd) - squared(b) * dotted(a, cd) + squared(c) * dotted(d, ab) - squared(d) * dotted(c, ab);
}

// Each determinant is at most a product of lengths, and float64 gets it to within 100 roundings of that.
constexpr double ERROR = 200 * 0x1p-53;

// Positive if a, b and c turn counter-clockwise when seen from the side away from p.
inline int orientation(const Point& p, const Point& a, const Point& b, const Point& c) {
    const auto u = rough_offset(a, p), v = rough_offset(b, p), w = rough_offset(c, p);
    const double found = dotted(u, crossed(v, w));
    if (found * found > ERROR * ERROR * squared(u) * squared(v) * squared(w)) return found > 0 ? 1 : -1;
    return dotted(whole_offset(a, p), crossed(whole_offset(b, p), whole_offset(c, p))).sign();
}

// Whether p lies strictly inside the sphere through a positive cell's nodes.
inline bool in_sphere(const Point& p, const Point& a, const Point& b, const Point& c, const Point& d) {
    const auto t = rough_offset(a, p), u = rough_offset(b, p), v = rough_offset(c, p), w = rough_offset(d, p);
    const double found = lifted(t, u, v, w), tt = squared(t), uu = squared(u), vv = squared(v), ww = squared(w);
    if (found * found > 4 * ERROR * ERROR * (tt * uu) * (vv * ww) * (tt + uu + vv + ww)) return found > 0;
    return lifted(whole_offset(a, p), whole_offset(b, p), whole_offset(c, p), whole_offset(d, p)).sign() > 0;
}

}  // namespace exact
