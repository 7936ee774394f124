// Which edit a bubble on a surface asks for: to flip, split or collapse one of its edges.
#pragma once
#include "surface_mesh.cuh"

constexpr int NO_CHANGE = 0;
constexpr int FLIP_EDGE = 1;
constexpr int SPLIT_EDGE = 2;
constexpr int COLLAPSE_EDGE = 3;
struct Change {
    int kind, other;
};  // a collapse takes the bubble into the other

struct Rules {
    float longest, shortest;  // the stretches at which an edge is split or collapsed
    float valence;            // what an edit's gain in regularity counts for, beside its gain in shape
    float heat;  // a flip may lose up to this, by chance, so that defects wander; at 0, defects keep their bubbles
    float level,
        chance;      // a defect with a mean stretch under `level` loses a bubble by `chance`; over it, -chance adds one
    float sharpest;  // a triangle with a greater cosine gets a random edit
    float slack;     // the misfit that is always allowed
};
#define RULE_ARGS \
    float longest, float shortest, float valence, float heat, float level, float chance, float sharpest, float slack
#define RULES \
    Rules { longest, shortest, valence, heat, level, chance, sharpest, slack }

constexpr float FIT_DISTANCE = 0.15f, FIT_TURN = 0.25f;  // a misfit of 1: in sizes, and in 1 - cosine
constexpr float LOST = 1e9f, PASSABLE_SHAPE = 4.0f;      // an edit may always leave this shape, as moves improve it
constexpr float LONGEST_MADE = 1.9f;
constexpr float SHORTEST_SPLIT = 0.5f;
constexpr float LEAST_GAIN = 0.01f;
constexpr float LONGEST_FLIPPED = 1.5f;  // the new edge over the old; between regular triangles it is 1.73

// How far a triangle lies from its patch, and turns from it.
DEVICE_CALL float misfit(const SurfaceMesh& mesh, int patch, int a, int b, int c) {
    const Arrow normal = unit(mesh.normal(a, b, c));
    const float size = (mesh.size[a] + mesh.size[b] + mesh.size[c]) / 3;
    const int hint = mesh.classification[a] == FREE   ? mesh.hint[a]
                     : mesh.classification[b] == FREE ? mesh.hint[b]
                     : mesh.classification[c] == FREE ? mesh.hint[c]
                                                      : -1;
    if (hint >= 0) {  // most triangles lie in the plane of an item under them, and need no search
        const Position on = mesh.reference.corner(hint, 0);
        const Arrow facing = unit(normal_of(mesh.reference, hint));
        const float off = magnitude(dot(facing, mesh.at(a) - on)) + magnitude(dot(facing, mesh.at(b) - on)) +
                          magnitude(dot(facing, mesh.at(c) - on));
        if (off < FIT_DISTANCE * size && 1 - dot(facing, normal) < FIT_TURN / 4) return off / (3 * FIT_DISTANCE * size);
    }
    const ClosestPoint closest =
        nearest(mesh.reference, centre_of(mesh.at(a), mesh.at(b), mesh.at(c)), patch, Arrow{}, hint, size / 2);
    return closest.item < 0
               ? LOST
               : greater(root(closest.squared) / (FIT_DISTANCE * size), (1 - dot(closest.facing, normal)) / FIT_TURN);
}
DEVICE float misfit(const SurfaceMesh& mesh, int c) {
    return misfit(mesh, mesh.patch[c / 3], mesh.cells[c], mesh.ahead(c), mesh.behind(c));
}

// Within 1e-4, and the same bits on every backend (Abramowitz and Stegun, 4.4.45).
DEVICE float arc_cosine(float x) {
    const float y = lesser(magnitude(x), 1.0f);
    const float angle = root(1 - y) * (1.5707288f + y * (-0.2121144f + y * (0.074261f - 0.0187293f * y)));
    return x < 0 ? 3.14159265f - angle : angle;
}

// The triangles that a bubble has on a patch, beyond one for each 60 degrees.
DEVICE float excess(const SurfaceMesh& mesh, int v, int patch) {
    float found = mesh.classification[v] == FREE ? -6 : 0;
    FOR_CORNERS(c, mesh, v) {
        if (mesh.classification[v] == FREE) {
            found += 1;
        } else if (mesh.patch[c / 3] == patch) {
            found += 1 - 0.95492966f * arc_cosine(dot(unit(mesh.at(mesh.ahead(c)) - mesh.at(v)),
                                                      unit(mesh.at(mesh.behind(c)) - mesh.at(v))));
        }
    }
    return found;
}

// What flipping a side that is no constraint would lower the energy by.
DEVICE float flip_gain(const SurfaceMesh& mesh, int side, float valence) {
    const int v = mesh.cells[side];
    const int u = mesh.ahead(side);
    const int left = mesh.behind(side);
    const int right = mesh.behind(mesh.twin(side));
    const int patch = mesh.patch[side / 3];
    if (length(mesh.at(left) - mesh.at(right)) > LONGEST_FLIPPED * length(mesh.at(u) - mesh.at(v))) return -LOST;
    const float gain = 1 / mesh.shape(v, right, left) + 1 / mesh.shape(u, left, right) - 1 / mesh.shape(v, u, left) -
                       1 / mesh.shape(u, v, right);
    if (valence == 0) return gain;
    return gain + 2 * valence *
                      (excess(mesh, v, patch) + excess(mesh, u, patch) - excess(mesh, left, patch) -
                       excess(mesh, right, patch) - 2);
}

DEVICE_CALL bool may_flip(const SurfaceMesh& mesh, int side, float slack) {
    if (mesh.constraints[side] >= 0) return false;
    const int twin = mesh.twin(side);
    const int v = mesh.cells[side];
    const int u = mesh.ahead(side);
    const int left = mesh.behind(side);
    const int right = mesh.behind(twin);
    if (left == right || mesh.side_between(left, right) >= 0) return false;
    if (dot(mesh.normal(v, right, left), mesh.normal(u, left, right)) <= 0) return false;
    if (greater(mesh.shape(v, right, left), mesh.shape(u, left, right)) >
        greater(PASSABLE_SHAPE, greater(mesh.shape(side), mesh.shape(twin)))) {
        return false;
    }
    const float after =
        greater(misfit(mesh, mesh.patch[side / 3], v, right, left), misfit(mesh, mesh.patch[side / 3], u, left, right));
    return after <= slack || (after < LOST && after <= greater(misfit(mesh, side), misfit(mesh, twin)));
}

DEVICE bool has_triangle(const SurfaceMesh& mesh, int a, int b, int c) {
    FOR_CORNERS(corner, mesh, a) {
        if (mesh.side_to(corner, b) >= 0 && mesh.side_to(corner, c) >= 0) return true;
    }
    return false;
}

// Whether the surface and its curves stay joined as they are when v goes into u.
DEVICE bool keeps_topology(const SurfaceMesh& mesh, int v, int u) {
    if (mesh.classification[v] == FIXED ||
        (mesh.classification[v] >= 0 && mesh.constraints[mesh.side_between(v, u)] < 0)) {
        return false;
    }
    FOR_CORNERS(c, mesh, v) {
        const int a = mesh.ahead(c);
        const int b = mesh.behind(c);
        if (a == u || b == u) {
            if (mesh.constraints[a == u ? CornerTable::before(c) : c] >= 0) return false;
        } else if (has_triangle(mesh, u, a, b)) {
            return false;
        } else if (mesh.side_between(a, u) >= 0 && !has_triangle(mesh, v, u, a)) {
            return false;
        } else if (mesh.side_between(b, u) >= 0 && !has_triangle(mesh, v, u, b)) {
            return false;
        }
    }
    return true;
}

DEVICE_CALL bool may_collapse(const SurfaceMesh& mesh, int v, int u, float slack) {
    float worst = PASSABLE_SHAPE;
    float longest = LONGEST_MADE;
    float after = 0;
    float before = 0;
    FOR_CORNERS(c, mesh, v) {
        worst = greater(worst, mesh.shape(c));
        longest = greater(longest, 1.1f * mesh.stretch(v, mesh.ahead(c)));
    }
    FOR_CORNERS(c, mesh, v) {
        if (mesh.side_to(c, u) < 0) {
            const int a = mesh.ahead(c);
            const int b = mesh.behind(c);
            if (mesh.shape(u, a, b) > worst || greater(mesh.stretch(u, a), mesh.stretch(u, b)) > longest) return false;
            if (dot(mesh.normal(u, a, b), mesh.normal(c)) <= 0 && mesh.shape(c) < PASSABLE_SHAPE) return false;
        }
    }
    if (!keeps_topology(mesh, v, u)) return false;
    FOR_CORNERS(c, mesh, v) {
        if (mesh.side_to(c, u) < 0)
            after = greater(after, misfit(mesh, mesh.patch[c / 3], u, mesh.ahead(c), mesh.behind(c)));
    }
    if (after <= slack || after >= LOST) return after < LOST;
    FOR_CORNERS(c, mesh, v) {
        before = greater(before, misfit(mesh, c));
    }
    return after <= before;
}

// Into the nearest neighbour, among those under the stretch `most`, that may take it. Three are tried.
DEVICE Change shortest_collapse(const SurfaceMesh& mesh, int v, float most, float slack) {
    float tried = -1;
    for (int attempt = 0; attempt < 3 && mesh.classification[v] != FIXED; ++attempt) {
        int best = -1;
        float least = most;
        FOR_CORNERS(c, mesh, v) {
            for (int k = 0; k < (mesh.classification[v] == FREE ? 1 : 2); ++k) {
                const int u = k ? mesh.behind(c) : mesh.ahead(c);
                if (mesh.classification[v] >= 0 && mesh.constraints[k ? CornerTable::before(c) : c] < 0) continue;
                if (mesh.is_settled(v) && !mesh.is_settled(u)) continue;
                const float stretch = mesh.stretch(v, u);
                if (stretch > tried && stretch < least) {
                    least = stretch;
                    best = u;
                }
            }
        }
        if (best < 0) break;
        if (may_collapse(mesh, v, best, slack)) return {COLLAPSE_EDGE, best};
        tried = least;
    }
    return {NO_CHANGE, -1};
}

DEVICE Change longest_split(const SurfaceMesh& mesh, int v, float least) {
    Change found{NO_CHANGE, -1};
    FOR_CORNERS(c, mesh, v) {
        const float stretch = mesh.stretch(v, mesh.ahead(c));
        if (stretch > least) {
            least = stretch;
            found = {SPLIT_EDGE, mesh.ahead(c)};
        }
    }
    return found;
}

DEVICE Change best_flip(const SurfaceMesh& mesh, int v, const Rules& rules, unsigned salt) {
    int best = -1;
    float most = LEAST_GAIN;
    FOR_CORNERS(c, mesh, v) {
        if (mesh.constraints[c] < 0 && mesh.ahead(c) > v) {
            const float gain = flip_gain(mesh, c, rules.valence) + rules.heat * uniform(c, salt);
            if (gain > most && may_flip(mesh, c, rules.slack)) {
                most = gain;
                best = c;
            }
        }
    }
    return best < 0 ? Change{NO_CHANGE, -1} : Change{FLIP_EDGE, mesh.ahead(best)};
}

constexpr float FEW = -0.6f;
constexpr float TOO_FEW = -1.3f;
constexpr float TIDY_STRETCH = 1.25f;

// The collapse of a free bubble that leaves the triangles most regular, if it costs less than `most`.
DEVICE Change tidiest_collapse(const SurfaceMesh& mesh, int v, float most, float slack) {
    const int patch = mesh.patch[mesh.first[v] / 3];
    const float own = excess(mesh, v, patch);
    int best = -1;
    FOR_CORNERS(c, mesh, v) {
        const int u = mesh.ahead(c);
        const float there = excess(mesh, u, patch);
        const float beside = excess(mesh, mesh.behind(c), patch) + excess(mesh, mesh.behind(mesh.twin(c)), patch);
        const float stretch = mesh.stretch(v, u);
        const float cost =
            (own + there + 2) * (own + there + 2) - own * own - there * there + 2 - 2 * beside + stretch - 1;
        if (cost < most && stretch < TIDY_STRETCH && may_collapse(mesh, v, u, slack)) {
            most = cost;
            best = u;
        }
    }
    return {best < 0 ? NO_CHANGE : COLLAPSE_EDGE, best};
}

// Bubbles come and go only at defects, which moves those and makes no new ones.
DEVICE Change change_of_count(const SurfaceMesh& mesh, int v, const Rules& rules, unsigned salt) {
    const float own = excess(mesh, v, mesh.patch[mesh.first[v] / 3]);
    if (magnitude(own) < -FEW) return {NO_CHANGE, -1};
    const bool called =
        uniform(v, salt) < magnitude(rules.chance) && (mean_stretch(mesh, v) < rules.level) == (rules.chance > 0);
    if (own > 0) return called && rules.chance < 0 ? longest_split(mesh, v, SHORTEST_SPLIT) : Change{NO_CHANGE, -1};
    const bool goes = called && rules.chance > 0;
    if (mesh.classification[v] != FREE)
        return goes ? shortest_collapse(mesh, v, TIDY_STRETCH, rules.slack) : Change{NO_CHANGE, -1};
    return tidiest_collapse(mesh, v, goes || own < TOO_FEW ? LOST : -1, rules.slack);
}

// A random edit at a triangle that is too sharp. What moves and flips make of it may be better, or gets another.
DEVICE Change kick(const SurfaceMesh& mesh, int v, const Rules& rules, unsigned salt) {
    FOR_CORNERS(c, mesh, v) {
        if (is_sharp(mesh, c, rules.sharpest) || is_sharp(mesh, CornerTable::after(c), rules.sharpest) ||
            is_sharp(mesh, CornerTable::before(c), rules.sharpest)) {
            const float luck = uniform(c, salt);
            const float roominess = mean_stretch(mesh, v) + 0.4f * (uniform(c, salt + 1) - 0.5f);
            if (luck < 0.6f) continue;  // or all three bubbles of the triangle would act
            if (luck < 0.7f)
                return may_flip(mesh, c, rules.slack) ? Change{FLIP_EDGE, mesh.ahead(c)} : Change{NO_CHANGE, -1};
            return roominess < 1 ? shortest_collapse(mesh, v, LONGEST_MADE, rules.slack)
                                 : longest_split(mesh, v, SHORTEST_SPLIT);
        }
    }
    return {NO_CHANGE, -1};
}

DEVICE Change wanted_change(const SurfaceMesh& mesh, int v, const Rules& rules, unsigned salt) {
    if (rules.sharpest < 1) return kick(mesh, v, rules, salt);
    Change change = rules.heat > 0 ? change_of_count(mesh, v, rules, salt) : Change{NO_CHANGE, -1};
    if (change.kind == NO_CHANGE) change = shortest_collapse(mesh, v, rules.shortest, rules.slack);
    if (change.kind == NO_CHANGE) change = best_flip(mesh, v, rules, salt);
    return change.kind == NO_CHANGE ? longest_split(mesh, v, rules.longest) : change;
}
