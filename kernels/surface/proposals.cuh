// Which edit a bubble on a surface asks for: to flip, split or collapse one of its edges.
#pragma once
#include "skin.cuh"

constexpr int NO_CHANGE = 0, FLIP_EDGE = 1, SPLIT_EDGE = 2, COLLAPSE_EDGE = 3;
struct Change { int kind, other; };  // a collapse takes the bubble into the other

struct Rules {
    float longest, shortest;  // the stretches at which an edge is split or collapsed
    float valence;            // what an edit's gain in regularity counts for, beside its gain in shape
    float heat;               // a flip may lose up to this, by chance, so that defects wander; at 0, defects keep their bubbles
    float level, chance;      // a defect with a mean stretch under `level` loses a bubble by `chance`; over it, -chance adds one
    float sharpest;           // a triangle with a greater cosine gets a random edit
    float slack;              // the misfit that is always allowed
};
#define RULE_ARGS float longest, float shortest, float valence, float heat, float level, float chance, float sharpest, float slack
#define RULES Rules{longest, shortest, valence, heat, level, chance, sharpest, slack}

constexpr float FIT_DISTANCE = 0.15f, FIT_TURN = 0.25f;  // a misfit of 1: in sizes, and in 1 - cosine
constexpr float LOST = 1e9f, PASSABLE_SHAPE = 4.0f;      // an edit may always leave this shape, as moves will mend it
constexpr float LONGEST_MADE = 1.9f, SHORTEST_SPLIT = 0.5f, LEAST_GAIN = 0.01f;
constexpr float LONGEST_FLIPPED = 1.5f;  // the new edge over the old; between regular triangles it is 1.73

// How far a triangle lies from its patch, and turns from it.
DEVICE_CALL float misfit(const Skin& skin, int patch, int a, int b, int c) {
    const Arrow normal = unit(skin.normal(a, b, c));
    const float size = (skin.size[a] + skin.size[b] + skin.size[c]) / 3;
    const int hint = skin.track[a] == FREE ? skin.home[a] : skin.track[b] == FREE ? skin.home[b] : skin.track[c] == FREE ? skin.home[c] : -1;
    if (hint >= 0) {  // most triangles lie in the plane of an item under them, and need no search
        const Position on = skin.guide.corner(hint, 0);
        const Arrow facing = unit(normal_of(skin.guide, hint));
        const float off = magnitude(dot(facing, skin.at(a) - on)) + magnitude(dot(facing, skin.at(b) - on)) + magnitude(dot(facing, skin.at(c) - on));
        if (off < FIT_DISTANCE * size && 1 - dot(facing, normal) < FIT_TURN / 4) return off / (3 * FIT_DISTANCE * size);
    }
    const Foot foot = nearest(skin.guide, centre_of(skin.at(a), skin.at(b), skin.at(c)), patch, Arrow{}, hint, size / 2);
    return foot.item < 0 ? LOST : greater(root(foot.squared) / (FIT_DISTANCE * size), (1 - dot(foot.facing, normal)) / FIT_TURN);
}
DEVICE float misfit(const Skin& skin, int c) { return misfit(skin, skin.patch[c / 3], skin.cells[c], skin.ahead(c), skin.behind(c)); }

// Within 1e-4, and the same bits on every backend (Abramowitz and Stegun, 4.4.45).
DEVICE float arc_cosine(float x) {
    const float y = lesser(magnitude(x), 1.0f), angle = root(1 - y) * (1.5707288f + y * (-0.2121144f + y * (0.074261f - 0.0187293f * y)));
    return x < 0 ? 3.14159265f - angle : angle;
}

// The triangles that a bubble has on a patch, beyond one for each 60 degrees.
DEVICE float excess(const Skin& skin, int v, int patch) {
    float found = skin.track[v] == FREE ? -6 : 0;
    FOR_CORNERS(c, skin, v) {
        if (skin.track[v] == FREE) found += 1;
        else if (skin.patch[c / 3] == patch)
            found += 1 - 0.95492966f * arc_cosine(dot(unit(skin.at(skin.ahead(c)) - skin.at(v)), unit(skin.at(skin.behind(c)) - skin.at(v))));
    }
    return found;
}

// What flipping a side that is no wall would lower the energy by.
DEVICE float flip_gain(const Skin& skin, int side, float valence) {
    const int v = skin.cells[side], u = skin.ahead(side), left = skin.behind(side), right = skin.behind(skin.twin(side)), patch = skin.patch[side / 3];
    if (length(skin.at(left) - skin.at(right)) > LONGEST_FLIPPED * length(skin.at(u) - skin.at(v))) return -LOST;
    const float gain = 1 / skin.shape(v, right, left) + 1 / skin.shape(u, left, right) - 1 / skin.shape(v, u, left) - 1 / skin.shape(u, v, right);
    if (valence == 0) return gain;
    return gain + 2 * valence * (excess(skin, v, patch) + excess(skin, u, patch) - excess(skin, left, patch) - excess(skin, right, patch) - 2);
}

DEVICE_CALL bool may_flip(const Skin& skin, int side, float slack) {
    if (skin.walls[side] >= 0) return false;
    const int twin = skin.twin(side), v = skin.cells[side], u = skin.ahead(side), left = skin.behind(side), right = skin.behind(twin);
    if (left == right || skin.side_between(left, right) >= 0) return false;
    if (dot(skin.normal(v, right, left), skin.normal(u, left, right)) <= 0) return false;
    if (greater(skin.shape(v, right, left), skin.shape(u, left, right)) > greater(PASSABLE_SHAPE, greater(skin.shape(side), skin.shape(twin)))) return false;
    const float after = greater(misfit(skin, skin.patch[side / 3], v, right, left), misfit(skin, skin.patch[side / 3], u, left, right));
    return after <= slack || (after < LOST && after <= greater(misfit(skin, side), misfit(skin, twin)));
}

DEVICE bool has_triangle(const Skin& skin, int a, int b, int c) {
    FOR_CORNERS(corner, skin, a) if (skin.side_to(corner, b) >= 0 && skin.side_to(corner, c) >= 0) return true;
    return false;
}

// Whether the surface and its curves stay joined as they are when v goes into u.
DEVICE bool keeps_topology(const Skin& skin, int v, int u) {
    if (skin.track[v] == FIXED || (skin.track[v] >= 0 && skin.walls[skin.side_between(v, u)] < 0)) return false;
    FOR_CORNERS(c, skin, v) {
        const int a = skin.ahead(c), b = skin.behind(c);
        if (a == u || b == u) {
            if (skin.walls[a == u ? Web::before(c) : c] >= 0) return false;
        } else if (has_triangle(skin, u, a, b)) return false;
        else if (skin.side_between(a, u) >= 0 && !has_triangle(skin, v, u, a)) return false;
        else if (skin.side_between(b, u) >= 0 && !has_triangle(skin, v, u, b)) return false;
    }
    return true;
}

DEVICE_CALL bool may_collapse(const Skin& skin, int v, int u, float slack) {
    float worst = PASSABLE_SHAPE, longest = LONGEST_MADE, after = 0, before = 0;
    FOR_CORNERS(c, skin, v) {
        worst = greater(worst, skin.shape(c));
        longest = greater(longest, 1.1f * skin.stretch(v, skin.ahead(c)));
    }
    FOR_CORNERS(c, skin, v) if (skin.side_to(c, u) < 0) {
        const int a = skin.ahead(c), b = skin.behind(c);
        if (skin.shape(u, a, b) > worst || greater(skin.stretch(u, a), skin.stretch(u, b)) > longest) return false;
        if (dot(skin.normal(u, a, b), skin.normal(c)) <= 0 && skin.shape(c) < PASSABLE_SHAPE) return false;
    }
    if (!keeps_topology(skin, v, u)) return false;
    FOR_CORNERS(c, skin, v) if (skin.side_to(c, u) < 0) after = greater(after, misfit(skin, skin.patch[c / 3], u, skin.ahead(c), skin.behind(c)));
    if (after <= slack || after >= LOST) return after < LOST;
    FOR_CORNERS(c, skin, v) before = greater(before, misfit(skin, c));
    return after <= before;
}

// Into the nearest neighbour, among those under the stretch `most`, that may take it. Three are tried.
DEVICE Change shortest_collapse(const Skin& skin, int v, float most, float slack) {
    float tried = -1;
    for (int attempt = 0; attempt < 3 && skin.track[v] != FIXED; ++attempt) {
        int best = -1;
        float least = most;
        FOR_CORNERS(c, skin, v) for (int k = 0; k < (skin.track[v] == FREE ? 1 : 2); ++k) {
            const int u = k ? skin.behind(c) : skin.ahead(c);
            if (skin.track[v] >= 0 && skin.walls[k ? Web::before(c) : c] < 0) continue;
            if (skin.is_settled(v) && !skin.is_settled(u)) continue;
            const float stretch = skin.stretch(v, u);
            if (stretch > tried && stretch < least) { least = stretch; best = u; }
        }
        if (best < 0) break;
        if (may_collapse(skin, v, best, slack)) return {COLLAPSE_EDGE, best};
        tried = least;
    }
    return {NO_CHANGE, -1};
}

DEVICE Change longest_split(const Skin& skin, int v, float least) {
    Change found{NO_CHANGE, -1};
    FOR_CORNERS(c, skin, v) {
        const float stretch = skin.stretch(v, skin.ahead(c));
        if (stretch > least) { least = stretch; found = {SPLIT_EDGE, skin.ahead(c)}; }
    }
    return found;
}

DEVICE Change best_flip(const Skin& skin, int v, const Rules& rules, unsigned salt) {
    int best = -1;
    float most = LEAST_GAIN;
    FOR_CORNERS(c, skin, v) if (skin.walls[c] < 0 && skin.ahead(c) > v) {
        const float gain = flip_gain(skin, c, rules.valence) + rules.heat * uniform(c, salt);
        if (gain > most && may_flip(skin, c, rules.slack)) { most = gain; best = c; }
    }
    return best < 0 ? Change{NO_CHANGE, -1} : Change{FLIP_EDGE, skin.ahead(best)};
}

constexpr float FEW = -0.6f, TOO_FEW = -1.3f, TIDY_STRETCH = 1.25f;

// The collapse of a free bubble that leaves the triangles most regular, if it costs less than `most`.
DEVICE Change tidiest_collapse(const Skin& skin, int v, float most, float slack) {
    const int patch = skin.patch[skin.first[v] / 3];
    const float own = excess(skin, v, patch);
    int best = -1;
    FOR_CORNERS(c, skin, v) {
        const int u = skin.ahead(c);
        const float there = excess(skin, u, patch), beside = excess(skin, skin.behind(c), patch) + excess(skin, skin.behind(skin.twin(c)), patch);
        const float stretch = skin.stretch(v, u), cost = (own + there + 2) * (own + there + 2) - own * own - there * there + 2 - 2 * beside + stretch - 1;
        if (cost < most && stretch < TIDY_STRETCH && may_collapse(skin, v, u, slack)) { most = cost; best = u; }
    }
    return {best < 0 ? NO_CHANGE : COLLAPSE_EDGE, best};
}

// Bubbles come and go only at defects, which moves those and makes no new ones.
DEVICE Change change_of_count(const Skin& skin, int v, const Rules& rules, unsigned salt) {
    const float own = excess(skin, v, skin.patch[skin.first[v] / 3]);
    if (magnitude(own) < -FEW) return {NO_CHANGE, -1};
    const bool called = uniform(v, salt) < magnitude(rules.chance) && (mean_stretch(skin, v) < rules.level) == (rules.chance > 0);
    if (own > 0) return called && rules.chance < 0 ? longest_split(skin, v, SHORTEST_SPLIT) : Change{NO_CHANGE, -1};
    const bool goes = called && rules.chance > 0;
    if (skin.track[v] != FREE) return goes ? shortest_collapse(skin, v, TIDY_STRETCH, rules.slack) : Change{NO_CHANGE, -1};
    return tidiest_collapse(skin, v, goes || own < TOO_FEW ? LOST : -1, rules.slack);
}

// A random edit at a triangle that is too sharp. What moves and flips make of it may be better, or gets another.
DEVICE Change kick(const Skin& skin, int v, const Rules& rules, unsigned salt) {
    FOR_CORNERS(c, skin, v) if (is_sharp(skin, c, rules.sharpest) || is_sharp(skin, Web::after(c), rules.sharpest) || is_sharp(skin, Web::before(c), rules.sharpest)) {
        const float luck = uniform(c, salt), roominess = mean_stretch(skin, v) + 0.4f * (uniform(c, salt + 1) - 0.5f);
        if (luck < 0.6f) continue;  // or all three bubbles of the triangle would act
        if (luck < 0.7f) return may_flip(skin, c, rules.slack) ? Change{FLIP_EDGE, skin.ahead(c)} : Change{NO_CHANGE, -1};
        return roominess < 1 ? shortest_collapse(skin, v, LONGEST_MADE, rules.slack) : longest_split(skin, v, SHORTEST_SPLIT);
    }
    return {NO_CHANGE, -1};
}

DEVICE Change wanted_change(const Skin& skin, int v, const Rules& rules, unsigned salt) {
    if (rules.sharpest < 1) return kick(skin, v, rules, salt);
    Change change = rules.heat > 0 ? change_of_count(skin, v, rules, salt) : Change{NO_CHANGE, -1};
    if (change.kind == NO_CHANGE) change = shortest_collapse(skin, v, rules.shortest, rules.slack);
    if (change.kind == NO_CHANGE) change = best_flip(skin, v, rules, salt);
    return change.kind == NO_CHANGE ? longest_split(skin, v, rules.longest) : change;
}
