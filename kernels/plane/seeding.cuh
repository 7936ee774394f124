// Where no grain fits, the crystal grows bubble by bubble.
#pragma once
#include "field.cuh"
#include "../common/hash.cuh"

constexpr float CLEARANCE = 0.68f;  // a new bubble keeps this many sizes from every other
constexpr float ROOMY = 0.78f;    // and this many while one crystal spreads, or its rows would crowd as the size grows
constexpr float PARTNER = 1.45f;  // two bubbles this close form an edge of the front

// Whether no bubble before the i-th is within the clearance of one at p. The index is the priority.
DEVICE bool has_room(const Hash& hash, const Bubbles& bubbles, Point p, float h, Index i) {
    bool room = true;
    for_each_near(hash, bubbles, p, h, CLEARANCE * 0.5f * h * (1 + hash.spread), [&](int j, Vec d, bool within) {
        const float least = CLEARANCE * 0.5f * (h + bubbles.size[j]);
        room &= !(within & (j < i) & (dot(d, d) < least * least));
    });
    return room;
}

// The centre of a bubble of size h that touches one at the origin and one at d, on the given side.
DEVICE Vec apex(Vec d, float size_here, float size_there, float h, float side) {
    const float a = 0.5f * (size_here + h);
    const float b = 0.5f * (size_there + h);
    const float dd = dot(d, d);
    const float along = 0.5f + 0.5f * (a * a - b * b) / dd;
    return d * along + Vec{-d.y, d.x} * (side * root(greater(a * a / dd - along * along, 0.0f)));
}

// Offer a site for a new bubble that touches bubble i and its oldest possible partner; DEAD if there is none.
// Returns whether there may be room for another.
DEVICE bool offer_site(const Hash& hash, const Bubbles& bubbles, const BackgroundMesh& field, int i, int outline_grows,
                       const Bubbles& sites, Index at) {
    constexpr int K = 16;
    const Point p = point_at(bubbles.xy, i);
    const float h = bubbles.size[i];
    sites.classification[at] = DEAD;
    if (bubbles.classification[i] == DEAD) return false;
    Nearest<K - 1> near;
    for_each_near(hash, bubbles, p, h, (1 + CLEARANCE) * 0.5f * h * (1 + hash.spread),
                  [&](int j, Vec d, bool within) { near.offer(dot(d, d), j, within & (j != i)); });
    near.sort();
    float x[K] = {};
    float y[K] = {};
    float size[K] = {};
    Nearest<K - 1> partners;
    for (int k = 0; k < near.count; ++k) {
        const Vec offset = point_at(bubbles.xy, near[k]) - p;
        x[k] = offset.x;
        y[k] = offset.y;
        size[k] = bubbles.size[near[k]];
        const float w = stretch_of(offset, h, size[k]);
        const bool grows =
            outline_grows || on_outline(bubbles.classification[i]) || !on_outline(bubbles.classification[near[k]]);
        partners.offer(float_of(near[k]), k, grows & (w < PARTNER) & (w > 0.01f));
    }
    partners.sort();
    auto clear = [&](Vec site, float site_size, float clearance) {
        int blocked = 0;
        for (int k = 0; k < K; ++k) {
            const Vec gap = Vec{x[k], y[k]} - site;
            const float least = clearance * 0.5f * (site_size + size[k]);
            blocked |= (k < near.count) & (dot(gap, gap) < least * least);
        }
        return !blocked;
    };
    Vec offered{0, 0};
    for (int turn = 0; turn < 2 * partners.count; ++turn) {
        const int k = partners[turn / 2];
        const float side = turn % 2 ? -1.0f : 1.0f;
        Circle target{0.5f * (h + size[k])};
        Vec site = apex({x[k], y[k]}, h, size[k], target.h, side);
        if (!clear(site, target.h, 0.8f * CLEARANCE)) continue;  // spares most lookups
        if (sites.classification[at] == FREE) {
            if (length(site - offered) < 0.8f * CLEARANCE * target.h) continue;
            return true;
        }
        int hint = bubbles.hint[i];
        if (!look_up(field, p + site, hint, target)) continue;
        site = apex({x[k], y[k]}, h, size[k], target.h, side);
        if (!look_up(field, p + site, hint, target)) continue;
        target.h =
            clamped(target.h, h / hash.spread, h * hash.spread);  // or i would not find it, and offer it for ever
        if (!clear(site, target.h, outline_grows ? CLEARANCE : ROOMY)) continue;
        if (length(site) < CLEARANCE * 0.5f * (h + target.h)) continue;
        // Many small neighbours can push one that is in the way off the list, and a far site has others around it.
        const bool unsure = near.overflowed || length(site) > 0.55f * h * (1 + hash.spread);
        if (unsure && !has_room(hash, bubbles, p + site, target.h, Index(1) << 31)) continue;
        store(sites.xy, at, p + site);
        sites.size[at] = target.h;
        sites.hint[at] = hint;
        sites.classification[at] = FREE;
        sites.along[at] = 0;
        offered = site;
    }
    return false;
}
