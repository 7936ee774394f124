// The bubble placement method: neighbour lists, the pair force, damped motion and the overlap ratio.
#pragma once
#include "curves.cuh"
#include "hash.cuh"

constexpr float CUTOFF = 1.5f;      // the force ends at this w = distance / wanted distance
constexpr float LIST_REACH = 1.7f;  // the cutoff and a skin, short of a crystal's second ring at 1.73
constexpr float MOMENTUM = 0.8f;    // the share of velocity that damping leaves after a step
constexpr float KICK = 0.3f;        // time step squared over mass: half the stability limit of a crystal
constexpr float TOP_SPEED = 0.15f;  // sizes per step

// Positive repels. The cubic has a root at the cutoff, so clamping w ends it there.
DEVICE float pair_force(float w) {
    w = lesser(w, CUTOFF);
    return (1.25f * w - 2.375f) * w * w + 1.125f;
}

// The work that the force does from w to the resting distance.
DEVICE float pair_energy(float w) {
    w = lesser(w, CUTOFF);
    return 31.0f / 48 - ((0.3125f * w - 2.375f / 3) * w * w + 1.125f) * w;
}

// Lists are (width, awake bubbles), so that adjacent threads read adjacent words. A bubble pads its list with itself.
struct Lists {
    int* entries;
    Index first, stride;
    int width;
    DEVICE int& at(Index i, int k) const { return entries[k * stride + (i - first)]; }
};
#define LIST_ARGS int* neighbours, Index first_awake, Index stride, int width
#define LISTS Lists{neighbours, first_awake, stride, width}

DEVICE void list_neighbours_of(const Hash& hash, const Bubbles& bubbles, const Lists& lists, Index i) {
    const float h = bubbles.size[i];
    Nearest<12> near;
    if (bubbles.track[i] != DEAD)
        for_each_near(hash, bubbles, point_at(bubbles.xy, i), h, LIST_REACH * 0.5f * h * (1 + hash.spread), [&](int j, Vec d) {
            const float wanted = 0.5f * (h + bubbles.size[j]), w2 = dot(d, d) / (wanted * wanted);
            if (j != i && w2 < LIST_REACH * LIST_REACH) near.offer(w2, j);
        });
    for (int k = 0; k < lists.width; ++k) lists.at(i, k) = k < near.count ? near[k] : int(i);
}

// One step for `Count` consecutive bubbles: one on a GPU thread, a vector register's worth on a CPU.
// There is no branch: padding lies at distance zero, which pushes in no direction.
template <int Count>
DEVICE void step_bubbles(const Bubbles& bubbles, const Lists& lists, Index first, float* velocity, double* moved) {
    // A CPU gathers several neighbours before it computes with any, or each vector load would wait for its scalar stores.
    constexpr int Batch = Count == 1 ? 1 : 4;
    float fx[Count] = {}, fy[Count] = {};
    for (int start = 0; start < lists.width; start += Batch) {
        double there[Batch][2 * Count];
        float size[Batch][Count];
        for (int k = 0; k < Batch; ++k) {
            const int* others = &lists.at(first, lesser(start + k, lists.width - 1));
            UNROLL for (int n = 0; n < Count; ++n) {
                copy_point(there[k] + 2 * n, bubbles.xy + 2 * Index(others[n]));
                size[k][n] = bubbles.size[others[n]];
            }
        }
        for (int k = 0; k < lesser(Batch, lists.width - start); ++k) {
            float offset[2 * Count];
            VECTORISE for (int n = 0; n < 2 * Count; ++n) offset[n] = float(bubbles.xy[2 * first + n] - there[k][n]);
            VECTORISE for (int n = 0; n < Count; ++n) {
                const float dx = offset[2 * n], dy = offset[2 * n + 1], wanted = 0.5f * (size[k][n] + bubbles.size[first + n]);
                const float squared = dx * dx + dy * dy, distance = root(squared);
                const float inverse = 1.0f / (distance * wanted + 1e-36f);  // one division serves both quotients
                const float push = pair_force(squared * inverse) * (inverse * wanted);
                fx[n] += push * dx;
                fy[n] += push * dy;
            }
        }
    }
    VECTORISE for (int n = 0; n < Count; ++n) {
        const Index i = first + n;
        const float vx = MOMENTUM * velocity[2 * i] + KICK * fx[n], vy = MOMENTUM * velocity[2 * i + 1] + KICK * fy[n];
        const float brake = TOP_SPEED / greater(root(vx * vx + vy * vy), TOP_SPEED);
        velocity[2 * i] = vx * brake;
        velocity[2 * i + 1] = vy * brake;
        moved[2 * i] = bubbles.xy[2 * i] + vx * brake * bubbles.size[i];
        moved[2 * i + 1] = bubbles.xy[2 * i + 1] + vy * brake * bubbles.size[i];
    }
}

// Put a bubble of the outline back on its curve after a step.
DEVICE void slide_bubble(const Bubbles& bubbles, const Curves& curves, Index i, float* velocity, double* moved) {
    const int chain = bubbles.track[i];
    const float h = bubbles.size[i];
    Point p = point_at(bubbles.xy, i);
    Vec kept{0, 0};
    if (chain >= 0) {
        Vec tangent = on_chain(curves, chain, bubbles.along[i]).velocity;
        tangent = tangent * (1 / greater(length(tangent), 1e-30f));
        const float speed = dot(tangent, {velocity[2 * i], velocity[2 * i + 1]});
        const double along = advance(curves, chain, bubbles.along[i], speed * h);
        const Point there = on_chain(curves, chain, along).at;
        const bool within = along > curves.chain_start[chain] && along < curves.chain_start[chain + 1];
        if (within && length(there - p) < 2 * TOP_SPEED * h) {
            bubbles.along[i] = along;
            p = there;
            kept = tangent * speed;
        }
    }
    store(moved, i, p);
    velocity[2 * i] = kept.x;
    velocity[2 * i + 1] = kept.y;
}

struct Survey { float overlap, fusion, energy; };

// The overlap ratio, the largest |1 - w| to an adjacent bubble, and half the pair energies.
// Two bubbles are adjacent when the circle on their centres holds no third.
DEVICE Survey survey_bubble(const Bubbles& bubbles, const Lists& lists, Index i) {
    Vec offset[12];
    int count = 0;
    for (; count < lists.width && lists.at(i, count) != i; ++count)
        offset[count] = point_at(bubbles.xy, lists.at(i, count)) - point_at(bubbles.xy, i);
    Survey found{0, 0, 0};
    for (int k = 0; k < count; ++k) {
        const float w = 2 * length(offset[k]) / (bubbles.size[i] + bubbles.size[lists.at(i, k)]);
        if (w < CUTOFF) found.overlap += 2 - w;
        found.energy += 0.5f * pair_energy(w);
        bool adjacent = bubbles.track[i] == FREE || w < 1;  // across a gap, the outline's bubbles are not adjacent
        for (int m = 0; m < count; ++m) adjacent = adjacent && (m == k || dot(offset[m], offset[m] - offset[k]) > 0);
        if (adjacent) found.fusion = greater(found.fusion, magnitude(1 - w));
    }
    return found;
}

// A crowded bubble goes unless a crowded neighbour outranks it, so that no two neighbours go at once.
DEVICE bool should_delete(const Bubbles& bubbles, const Lists& lists, const float* overlap, float crowded, Index i, unsigned salt) {
    if (bubbles.track[i] != FREE || overlap[i - lists.first] <= crowded) return false;
    for (int k = 0; k < lists.width; ++k) {
        const int j = lists.at(i, k);
        if (bubbles.track[j] == FREE && overlap[j - lists.first] > crowded && scramble(j, salt) > scramble(unsigned(i), salt)) return false;
    }
    return true;
}
