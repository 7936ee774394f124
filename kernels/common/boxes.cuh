// A bounding volume hierarchy with no pointers, over leaves that lie along a space-filling curve.
#pragma once
#include "space.cuh"

constexpr int BRANCHES = 16;         // a processor tests that many siblings at once
constexpr int MOST_BOX_LEVELS = 8;   // enough for 2^31 leaves
constexpr float BOX_MARGIN = 3e-7f;  // more than float32 rounds a coordinate in [-1, 1] by
constexpr float FAR_AWAY = 1e30f;

// The least and greatest x, y and z, and of a fourth coordinate. Siblings are interleaved.
struct Box {
    float* first;
    DEVICE float& low(int axis) const { return first[BRANCHES * axis]; }
    DEVICE float& high(int axis) const { return first[BRANCHES * (4 + axis)]; }
    DEVICE float squared_gap(Offset<3> at) const {
        const Offset<3> gap = by_axis<float, 3>(
            [&](int axis) { return greater(greater(low(axis) - at[axis], at[axis] - high(axis)), 0.0f); });
        return dot(gap, gap);
    }
};

// Of a mask that is not zero.
DEVICE int lowest_bit(int mask) { return (bits_of(float(mask & -mask)) >> 23) - 127; }

// Level 0 has the leaves. Box k of a level holds family k of the level below, and the top level is one family.
struct Boxes {
    float* boxes;            // (families, 8, BRANCHES)
    const int* level_start;  // each level's first family
    int levels;
    int leaves;

    DEVICE int width(int level) const { return level ? level_start[level] - level_start[level - 1] : leaves; }
    DEVICE Box child(int level, Index family, int k) const {
        return {boxes + 8 * BRANCHES * (level_start[level] + family) + k};
    }
    DEVICE Box box(int level, Index k) const { return child(level, k / BRANCHES, k % BRANCHES); }

    // Fit a leaf to `count` points, whose coordinates `at(point, axis)` gives.
    template <class At>
    DEVICE void fit(Index leaf, int count, At at) const {
        UNROLL
        for (int axis = 0; axis < 4; ++axis) {
            float low = at(0, axis);
            float high = low;
            for (int point = 1; point < count; ++point) {
                low = lesser(low, at(point, axis));
                high = greater(high, at(point, axis));
            }
            box(0, leaf).low(axis) = low - BOX_MARGIN;
            box(0, leaf).high(axis) = high + BOX_MARGIN;
        }
    }

    // Any box but a leaf that is there. Those that fill up a level's last family are empty, and far from any point.
    DEVICE void fit_to_children(int level, Index k) const {
        UNROLL
        for (int axis = 0; axis < 4; ++axis) {
            float low = FAR_AWAY;
            float high = -FAR_AWAY;
            for (int n = 0; n < BRANCHES && k < width(level); ++n) {
                low = lesser(low, child(level - 1, k, n).low(axis));
                high = greater(high, child(level - 1, k, n).high(axis));
            }
            box(level, k).low(axis) = low;
            box(level, k).high(axis) = high;
        }
    }

    // Visit, in order, each leaf from number `from` on whose box, and every box above it, is `wanted`.
    // The search ends when a visit returns false.
    template <class Accepts, class Visit>
    DEVICE void search(Accepts wanted, Visit visit, int from = 0) const {
        const auto wanted_in = [&](int level, int family) {
            int mask = 0;
            ROLLED
            for (int k = 0; k < BRANCHES; ++k)
                mask |= -int(wanted(child(level, family, k))) & 1 << k;
            return mask & ~0u << clamped((from >> 4 * level) - BRANCHES * family, 0, BRANCHES);
        };
        static_assert(BRANCHES == 1 << 4);
        int pending[MOST_BOX_LEVELS];
        int level = levels - 1;
        int family = 0;
        for (int open = wanted_in(level, family);;) {  // each box is opened at most once
            for (; level == 0 && open; open &= open - 1)
                if (!visit(BRANCHES * family + lowest_bit(open))) return;
            for (; !open; open = pending[level]) {
                if (++level == levels) return;
                family /= BRANCHES;
            }
            pending[level] = open & (open - 1);
            family = BRANCHES * family + lowest_bit(open);
            open = wanted_in(--level, family);
        }
    }

    // Visit the leaves whose boxes have a `gap` under `limit`, the nearer siblings first. A visit may lower the limit.
    template <class Gap, class Visit>
    DEVICE void search_nearest(Gap gap, const float& limit, Visit visit) const {
        // Gaps are not negative, so their bits rise with them. The last four say which sibling it is.
        int ranks[MOST_BOX_LEVELS][BRANCHES], taken[MOST_BOX_LEVELS];
        const auto enter = [&](int level, int family) {
            int found[BRANCHES];
            ROLLED
            for (int k = 0; k < BRANCHES; ++k)
                found[k] = (bits_of(gap(child(level, family, k))) & 0x7FFFFFF0) | k;
            ROLLED
            for (int k = 0; k < BRANCHES; ++k)
                ranks[level][k] = found[k];
            taken[level] = -1;
        };
        int level = levels - 1;
        int family = 0;
        enter(level, family);
        while (level < levels) {  // each box is opened at most once
            // Ranks that were taken wrap round to the top.
            const unsigned least = unsigned(taken[level] + 1);
            unsigned beyond = ~0u;
            ROLLED
            for (int k = 0; k < BRANCHES; ++k)
                beyond = lesser(beyond, unsigned(ranks[level][k]) - least);
            const unsigned rank = beyond + least;
            if (beyond >> 31 || !(float_of(int(rank & ~15u)) < limit)) {
                ++level;
                family /= BRANCHES;
                continue;
            }
            taken[level] = int(rank);
            const int k = BRANCHES * family + int(rank & 15);
            if (level == 0)
                visit(k);
            else
                enter(--level, family = k);
        }
    }
};
