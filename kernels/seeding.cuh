// The crystal: a lattice where the size is constant, grown bubble by bubble elsewhere.
#pragma once
#include "field.cuh"
#include "hash.cuh"

constexpr float CLEARANCE = 0.68f;  // a new bubble keeps this many sizes from every other
constexpr float ROOMY = 0.78f;      // and this many while one crystal spreads, or its rows would crowd as the size grows
constexpr float PARTNER = 1.45f;    // two bubbles this close form an edge of the front
constexpr float SEAM = 0.1f;        // a grain ends where its lead falls below this

struct Lattice {
    const double* uv;    // the field's nodes in lattice coordinates
    const float* depth;  // at the field's nodes: sizes to the nearest place where the lattice ends
    const double* frame; // origin and the two basis vectors
    const double* sides; // (all_sides, 2, 2): this grain's straight sides, and then those of other grains
    int own_sides, all_sides;
    float spacing, tolerance, awake_depth;
};

// How much nearer p is to the grain's own sides than to the others, halved and in sizes: no seam is closer than that.
DEVICE float lead_at(const Lattice& lattice, Point p) {
    if (!lattice.all_sides) return 1e30f;
    float own = 1e30f, other = 1e30f;
    for (int k = 0; k < lattice.all_sides; ++k) {
        const Point start = point_at(lattice.sides, 2 * k);
        const Vec side = point_at(lattice.sides, 2 * k + 1) - start, d = p - start;
        const Vec gap = d - side * clamped(dot(d, side) / dot(side, side), 0.0f, 1.0f);
        float& least = k < lattice.own_sides ? own : other;
        least = lesser(least, dot(gap, gap));
    }
    return 0.5f * (root(other) - root(own)) / lattice.spacing;
}

// Count the lattice sites in one triangle of the field, and write them from `first` on unless it is negative.
DEVICE int lattice_sites(const Lattice& lattice, const Field& field, Index t, const Bubbles& out, Index first) {
    const int* cell = field.cells + 3 * t;
    const Point p[3] = {point_at(lattice.uv, cell[0]), point_at(lattice.uv, cell[1]), point_at(lattice.uv, cell[2])};
    const float h[3] = {field.size[cell[0]], field.size[cell[1]], field.size[cell[2]]};
    const float low = lattice.spacing * (1 - lattice.tolerance), high = lattice.spacing * (1 + lattice.tolerance);
    const double area = twice_area(p[0], p[1], p[2]);
    if (area <= 0 || greater(h[0], greater(h[1], h[2])) < low || lesser(h[0], lesser(h[1], h[2])) > high) return 0;
    const Point corner = point_at(field.xy, cell[0]);
    const float width = greater(length(point_at(field.xy, cell[1]) - corner), length(point_at(field.xy, cell[2]) - corner));
    if (lead_at(lattice, corner) * lattice.spacing < -width) return 0;
    int count = 0;
    const Index top = round_up(greater(p[0].y, greater(p[1].y, p[2].y)));
    for (Index row = round_up(lesser(p[0].y, lesser(p[1].y, p[2].y))); row < top; ++row) {
        // Half-open spans, computed alike from both sides of an edge, give each site to one triangle.
        double left = 1e300, right = -1e300;
        for (int k = 0; k < 3; ++k) {
            Point a = p[k], b = p[(k + 1) % 3];
            if (a.y > b.y) { Point swap = a; a = b; b = swap; }
            if (a.y > row || b.y <= row) continue;
            double x = a.x + (b.x - a.x) * ((row - a.y) / (b.y - a.y));
            left = lesser(left, x); right = greater(right, x);
        }
        for (Index column = round_up(left), stop = round_up(right); column < stop; ++column) {
            const Point site{double(column), double(row)};
            const float w1 = float(twice_area(site, p[2], p[0]) / area), w2 = float(twice_area(site, p[0], p[1]) / area);
            const float size = h[0] + w1 * (h[1] - h[0]) + w2 * (h[2] - h[0]);
            const double* f = lattice.frame;
            const Point at{f[0] + site.x * f[2] + site.y * f[4], f[1] + site.x * f[3] + site.y * f[5]};
            const float lead = lead_at(lattice, at);
            if (size < low || size > high || lead < SEAM) continue;
            if (first >= 0) {
                const Index i = first + count;
                const float depth = lesser(lead, (1 - w1 - w2) * lattice.depth[cell[0]] + w1 * lattice.depth[cell[1]] + w2 * lattice.depth[cell[2]]);
                store(out.xy, i, at);
                out.size[i] = size;
                out.home[i] = int(t);
                out.track[i] = depth > lattice.awake_depth + 3 ? DEEP : depth > lattice.awake_depth ? ASLEEP : FREE;
                out.along[i] = 0;
            }
            ++count;
        }
    }
    return count;
}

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
    const float a = 0.5f * (size_here + h), b = 0.5f * (size_there + h), dd = dot(d, d);
    const float along = 0.5f + 0.5f * (a * a - b * b) / dd;
    return d * along + Vec{-d.y, d.x} * (side * root(greater(a * a / dd - along * along, 0.0f)));
}

// Offer a site for a new bubble that touches bubble i and its oldest possible partner; DEAD if there is none.
// Returns whether there may be room for another.
DEVICE bool offer_site(const Hash& hash, const Bubbles& bubbles, const Field& field, int i, int outline_grows,
                       const Bubbles& sites, Index at) {
    constexpr int K = 16;
    const Point p = point_at(bubbles.xy, i);
    const float h = bubbles.size[i];
    sites.track[at] = DEAD;
    if (bubbles.track[i] == DEAD) return false;
    Nearest<K - 1> near;
    for_each_near(hash, bubbles, p, h, (1 + CLEARANCE) * 0.5f * h * (1 + hash.spread), [&](int j, Vec d, bool within) {
        near.offer(dot(d, d), j, within & (j != i));
    });
    near.sort();
    float x[K] = {}, y[K] = {}, size[K] = {};
    Nearest<K - 1> partners;
    for (int k = 0; k < near.count; ++k) {
        const Vec offset = point_at(bubbles.xy, near[k]) - p;
        x[k] = offset.x; y[k] = offset.y;
        size[k] = bubbles.size[near[k]];
        const float w = 2 * length(offset) / (h + size[k]);
        const bool grows = outline_grows || on_outline(bubbles.track[i]) || !on_outline(bubbles.track[near[k]]);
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
        Circle wanted{0.5f * (h + size[k])};
        Vec site = apex({x[k], y[k]}, h, size[k], wanted.h, side);
        if (!clear(site, wanted.h, 0.8f * CLEARANCE)) continue;  // spares most lookups
        if (sites.track[at] == FREE) {
            if (length(site - offered) < 0.8f * CLEARANCE * wanted.h) continue;
            return true;
        }
        int home = bubbles.home[i];
        if (!look_up(field, p + site, home, wanted)) continue;
        site = apex({x[k], y[k]}, h, size[k], wanted.h, side);
        if (!look_up(field, p + site, home, wanted)) continue;
        wanted.h = clamped(wanted.h, h / hash.spread, h * hash.spread);  // or i would not find it, and offer it for ever
        if (!clear(site, wanted.h, outline_grows ? CLEARANCE : ROOMY)) continue;
        if (length(site) < CLEARANCE * 0.5f * (h + wanted.h)) continue;
        // Many small neighbours can push one that is in the way off the list, and a far site has others around it.
        const bool unsure = near.overflowed || length(site) > 0.55f * h * (1 + hash.spread);
        if (unsure && !has_room(hash, bubbles, p + site, wanted.h, Index(1) << 31)) continue;
        store(sites.xy, at, p + site);
        sites.size[at] = wanted.h;
        sites.home[at] = home;
        sites.track[at] = FREE;
        sites.along[at] = 0;
        offered = site;
    }
    return false;
}
