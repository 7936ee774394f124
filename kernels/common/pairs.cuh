// Pairs of bubbles: neighbour lists, the force between two, and the overlap ratio.
#pragma once
#include "hash.cuh"

constexpr float CUTOFF = 1.5f;      // the force ends at this w = distance / target distance
constexpr float LIST_REACH = 1.7f;  // the cutoff and a surface mesh, short of a crystal's second ring at 1.73

// Positive repels. The cubic has a root at the cutoff, so clamping w ends it there.
template <class Real>
DEVICE Real pair_force(Real w) {
    w = lesser(w, Real{} + CUTOFF);
    return (1.25f * w - 2.375f) * w * w + 1.125f;
}

// The work that the force does from w to the resting distance.
DEVICE float pair_energy(float w) {
    w = lesser(w, CUTOFF);
    return 31.0f / 48 - ((0.3125f * w - 2.375f / 3) * w * w + 1.125f) * w;
}

template <int D>
constexpr int LONGEST_LIST = 2 * D * (D + 1);  // twice the bubbles that can touch one

// Lists are (width, active bubbles), so that adjacent threads read adjacent words. A bubble pads its list with itself.
struct Lists {
    int* entries;
    Index first, stride;
    int width;
    DEVICE int& at(Index i, int k) const { return entries[k * stride + (i - first)]; }
};
#define LIST_ARGS int *neighbours, Index first_active, Index stride, int width
#define LISTS \
    Lists { neighbours, first_active, stride, width }

template <int D>
DEVICE void list_neighbours_of(const Hash& hash, const Bubbles& bubbles, const Lists& lists, Index i) {
    const float h = bubbles.size[i];
    Nearest<LONGEST_LIST<D>> near;
    if (bubbles.classification[i] != DEAD) {
        for_each_near(hash, bubbles, point_at<D>(bubbles.xy, i), h, LIST_REACH * 0.5f * h * (1 + hash.spread),
                      [&](int j, Offset<D> d, bool within) {
                          const float target = 0.5f * (h + bubbles.size[j]);
                          const float w2 = dot(d, d) / (target * target);
                          near.offer(w2, j, within & (j != i) & (w2 < LIST_REACH * LIST_REACH));
                      });
    }
    near.sort();
    for (int k = 0; k < lists.width; ++k)
        lists.at(i, k) = k < near.count ? near[k] : int(i);
}

struct Survey {
    float overlap, fusion, energy;
};

// The overlap ratio, the largest |1 - w| to an adjacent bubble, and half the pair energies.
// Two bubbles are adjacent when the circle on their centres holds no third.
template <int D>
DEVICE Survey survey_bubble(const Bubbles& bubbles, const Lists& lists, Index i) {
    constexpr int MOST = (LONGEST_LIST<D> + 15) / 16 * 16;
    float to[D][MOST] = {}, size[MOST] = {}, w[MOST];
    int blocks[MOST] = {};
    auto offset = [&](int k) { return by_axis<float, D>([&](int axis) { return to[axis][k]; }); };
    for (int k = 0; k < lists.width; ++k) {
        const Offset<D> d = point_at<D>(bubbles.xy, lists.at(i, k)) - point_at<D>(bubbles.xy, i);
        FOR_AXES(axis) {
            to[axis][k] = d[axis];
        }
        size[k] = bubbles.size[lists.at(i, k)];
    }
    ROLLED
    for (int k = 0; k < MOST; ++k)
        w[k] = stretch_of(offset(k), bubbles.size[i], size[k]);
    for (int m = 0; m < lists.width; ++m) {
        const Offset<D> third = offset(m);
        ROLLED
        for (int k = 0; k < MOST; ++k)
            blocks[k] += dot(third, third - offset(k)) < 0;
    }
    // Across a gap, the outline's bubbles are not adjacent. Past the list's reach, the one between may not be listed.
    const float furthest = bubbles.classification[i] == FREE ? LIST_REACH : 1;
    Survey found{0, 0, 0};
    for (int k = 0; k < lists.width; ++k) {
        const bool real = lists.at(i, k) != i;
        found.overlap += float(real & (w[k] < CUTOFF)) * (2 - w[k]);
        found.energy += float(real) * 0.5f * pair_energy(w[k]);
        found.fusion = greater(found.fusion, float(real & !blocks[k] & (w[k] < furthest)) * magnitude(1 - w[k]));
    }
    return found;
}

// A crowded bubble goes unless a crowded neighbour outranks it, so that no two neighbours go at once.
DEVICE bool should_delete(const Bubbles& bubbles, const Lists& lists, const float* overlap, float crowded, Index i,
                          unsigned salt) {
    if (bubbles.classification[i] != FREE || overlap[i] <= crowded) return false;
    for (int k = 0; k < lists.width; ++k) {
        const int j = lists.at(i, k);
        if (bubbles.classification[j] == FREE && overlap[j] > crowded &&
            scramble(j, salt) > scramble(unsigned(i), salt)) {
            return false;
        }
    }
    return true;
}
