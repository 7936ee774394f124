// Wall layers in a solid. Each node of a wall carries a stack of nodes, on a parabola that leaves the wall along its
// normal and ends in a smoothed direction. All is float64, as a first layer may be a millionth of a cell's width.
#pragma once
#include "../common/space.cuh"

#define WALL_ARGS                                                                                         \
    const double *feet, const int *triangles, const int *fan_start, const int *fan, const double *across, \
        const double *along
#define WALL (Wall{feet, triangles, fan_start, fan, across, along})
#define STACKS_ARGS                                                                                            \
    const double *bases, const double *lifts, const double *tops, const double *heights, const double *firsts, \
        const double *growths, const int *counts
#define STACKS (Stacks{bases, lifts, tops, heights, firsts, growths, counts})

constexpr int AIMING_STEPS = 64;
constexpr float WELL_SEEN = 0.9f;       // a mean normal whose cosine to every face is over this needs no search
constexpr float STACK_SLOPE = 0.45f;    // of the stacks' heights along the wall
constexpr float STACK_STIFFNESS = 3.f;  // directions are smoothed over about its root times a stack's height
constexpr float KEPT_VISIBILITY = 0.75f;
constexpr int STACK_RETREATS = 4;    // halvings of the way from a smoothed direction back to the normal
constexpr float LEAST_RISE = 0.02f;  // the cosine between a step and the triangle that it leaves
constexpr float GOOD_RISE = 0.55f;
constexpr float LEAST_AREA_SHARE = 0.3f;  // of the wall's triangle, for the top of its stack
constexpr float LEAST_SHAPE_SHARE = 0.6f;
constexpr int POOR_STACK = 1, FOLDED_STACK = 2;

struct Vec3 {
    double x, y, z;
    DEVICE Vec3 operator+(Vec3 b) const { return {x + b.x, y + b.y, z + b.z}; }
    DEVICE Vec3 operator-(Vec3 b) const { return {x - b.x, y - b.y, z - b.z}; }
    DEVICE Vec3 operator*(double s) const { return {x * s, y * s, z * s}; }
    DEVICE double dot(Vec3 b) const { return x * b.x + y * b.y + z * b.z; }
    DEVICE Vec3 cross(Vec3 b) const { return {y * b.z - z * b.y, z * b.x - x * b.z, x * b.y - y * b.x}; }
    DEVICE double length() const { return root(dot(*this)); }
    DEVICE Vec3 unit() const { return *this * (1 / greater(length(), 1e-300)); }
    DEVICE void store(double* rows, Index i) const {
        rows[3 * i] = x;
        rows[3 * i + 1] = y;
        rows[3 * i + 2] = z;
    }
};
DEVICE Vec3 vector_at(const double* rows, Index i) { return {rows[3 * i], rows[3 * i + 1], rows[3 * i + 2]}; }

// The triangles face the cells. `fan` lists each node's corners, from `fan_start` on.
struct Wall {
    const double* feet;
    const int *triangles, *fan_start, *fan;
    const double *across, *along;  // the normal of the face that a stack slides on, or the tangent of its curve; or 0

    DEVICE int neighbour(int corner, int turns) const { return triangles[corner - corner % 3 + (corner + turns) % 3]; }
    DEVICE Vec3 arm(int corner, int turns) const {
        return vector_at(feet, neighbour(corner, turns)) - vector_at(feet, triangles[corner]);
    }
    DEVICE Vec3 normal(int corner) const { return arm(corner, 1).cross(arm(corner, 2)).unit(); }
    DEVICE Vec3 allowed(Index i, Vec3 v) const {
        const Vec3 tangent = vector_at(along, i);
        const Vec3 side = vector_at(across, i);
        return tangent.dot(tangent) > 0 ? tangent * v.dot(tangent) : v - side * v.dot(side);
    }
    // The least cosine between a direction and the normals at a node, and the corner that has it.
    DEVICE double visibility(Index i, Vec3 direction, int& worst) const {
        double least = 2;
        for (int k = fan_start[i]; k < fan_start[i + 1]; ++k) {
            const double cosine = direction.dot(normal(fan[k]));
            if (cosine < least) worst = fan[k];
            least = lesser(least, cosine);
        }
        return least;
    }
};

// The direction that all the node's triangles see best. It starts from Max's weighted normal (1999), and at sharp edges
// goes on to the centre of the least ball round their normals, by the steps of Badoiu and Clarkson (2003).
DEVICE Vec3 best_seen_direction(const Wall& wall, Index i) {
    Vec3 sum{};
    for (int k = wall.fan_start[i]; k < wall.fan_start[i + 1]; ++k) {
        const Vec3 u = wall.arm(wall.fan[k], 1);
        const Vec3 v = wall.arm(wall.fan[k], 2);
        sum = sum + u.cross(v) * (1 / (u.dot(u) * v.dot(v)));
    }
    Vec3 best = wall.allowed(i, sum).unit();
    int worst = 0;
    double most = wall.visibility(i, best, worst);
    if (most > WELL_SEEN) return best;
    Vec3 centre{};
    for (int step = 0; step < AIMING_STEPS; ++step) {
        centre = centre + wall.allowed(i, wall.normal(worst));
        const double seen = wall.visibility(i, centre.unit(), worst);
        if (seen > most) best = centre.unit();
        most = greater(most, seen);
    }
    return best;
}

// `seen`: the direction's least cosine and its mean one; and how far it leans towards the neighbours, as in a hollow.
DEVICE void aim_stack(const Wall& wall, Index i, double* aims, double* seen) {
    const Vec3 aim = best_seen_direction(wall, i);
    const int count = wall.fan_start[i + 1] - wall.fan_start[i];
    int worst = 0;
    Vec3 found{wall.visibility(i, aim, worst), 0, 0};
    for (int k = wall.fan_start[i]; k < wall.fan_start[i + 1]; ++k) {
        found.y += aim.dot(wall.normal(wall.fan[k])) / count;
        found.z += aim.dot(wall.arm(wall.fan[k], 1).unit() + wall.arm(wall.fan[k], 2).unit()) / (2 * count);
    }
    aim.store(aims, i);
    found.store(seen, i);
}

// One Jacobi sweep. `stacks` and `next`: (n, 4), a direction and a height.
DEVICE void smooth_stack(const Wall& wall, Index i, const double* aims, const double* seen, const double* stacks,
                         double* next) {
    double height = stacks[4 * i + 3];
    double weights = 0;
    Vec3 pull{};
    for (int k = wall.fan_start[i]; k < wall.fan_start[i + 1]; ++k)
        for (int turns = 1; turns < 3; ++turns) {
            const double* other = stacks + 4 * Index(wall.neighbour(wall.fan[k], turns));
            const double distance = wall.arm(wall.fan[k], turns).length();
            height = lesser(height, other[3] + STACK_SLOPE * distance);
            pull = pull + vector_at(other, 0) * (1 / (distance * distance));
            weights += 1;
        }
    const Vec3 aim = vector_at(aims, i);
    Vec3 direction = wall.allowed(i, aim + pull * (STACK_STIFFNESS * height * height / greater(weights, 1.))).unit();
    int worst = 0;
    for (int retreat = 0; retreat <= STACK_RETREATS; ++retreat) {
        if (wall.visibility(i, direction, worst) >= KEPT_VISIBILITY * seen[3 * i]) break;
        direction = retreat < STACK_RETREATS ? (direction + aim).unit() : aim;
    }
    direction.store(next + 4 * i, 0);
    next[4 * i + 3] = height;
}

// Climbs one stack. Its layers grow in a geometric series, which a Moebius map fits to the stack's height: that leaves
// the thin layers alone, where neighbours must be alike for faces to stay orthogonal.
struct Ascent {
    Vec3 base, lift, top;
    double height, growth, step, reached, squeeze;
    int left;

    DEVICE Vec3 next() {
        if (--left <= 0) return top;
        reached += step;
        step *= growth;
        const double rise = reached / (1 + reached * squeeze);
        return base + lift * rise + (top - base - lift * height) * (rise * rise / (height * height));
    }
};

struct Stacks {
    const double *bases, *lifts, *tops, *heights, *firsts, *growths;
    const int* counts;

    DEVICE Ascent climb(Index i) const {
        double whole = 0;
        double step = firsts[i];
        for (int level = 0; level < counts[i]; ++level, step *= growths[i])
            whole += step;
        const double squeeze = counts[i] ? 1 / heights[i] - 1 / whole : 0;
        return {vector_at(bases, i),
                vector_at(lifts, i),
                vector_at(tops, i),
                heights[i],
                growths[i],
                firsts[i],
                0,
                squeeze,
                counts[i]};
    }
};

DEVICE Vec3 twice_area(Vec3 a, Vec3 b, Vec3 c) { return (b - a).cross(c - a); }
DEVICE double triangle_shape(const Vec3* at) {
    const Vec3 u = at[1] - at[0], v = at[2] - at[1], w = at[0] - at[2];
    return u.cross(v).length() / (u.dot(u) + v.dot(v) + w.dot(w));
}

// However its quadrilaterals are cut, a layer's cell is three steps, each of one node from a triangle.
DEVICE bool is_folded(const Vec3* below, const Vec3* above) {
    bool folded = false;
    UNROLL
    for (int raised = 0; raised < 7; ++raised) {
        const Vec3 normal = twice_area(raised & 1 ? above[0] : below[0], raised & 2 ? above[1] : below[1],
                                       raised & 4 ? above[2] : below[2]);
        UNROLL
        for (int k = 0; k < 3; ++k) {
            const Vec3 step = above[k] - below[k];
            const double rise = step.dot(normal);
            const double least = LEAST_RISE * LEAST_RISE * step.dot(step) * normal.dot(normal);
            folded |= !(raised >> k & 1) && step.dot(step) > 0 && (rise <= 0 || rise * rise < least);
        }
    }
    return folded;
}

// 0, POOR_STACK or FOLDED_STACK, for the cells over one triangle.
DEVICE int fault_over(const Stacks& stacks, const int* nodes) {
    Ascent climbs[3] = {stacks.climb(nodes[0]), stacks.climb(nodes[1]), stacks.climb(nodes[2])};
    Vec3 below[3] = {climbs[0].base, climbs[1].base, climbs[2].base};
    const double wall_area = twice_area(below[0], below[1], below[2]).length();
    const double wall_shape = triangle_shape(below);
    const int levels = greater(climbs[0].left, greater(climbs[1].left, climbs[2].left));
    bool is_poor = false;
    for (int level = 0; level < levels; ++level) {
        const Vec3 above[3] = {climbs[0].next(), climbs[1].next(), climbs[2].next()};
        if (is_folded(below, above)) return FOLDED_STACK;
        const Vec3 step = (above[0] - below[0]) + (above[1] - below[1]) + (above[2] - below[2]);
        is_poor = step.unit().dot(twice_area(above[0], above[1], above[2]).unit()) < GOOD_RISE;
        UNROLL
        for (int k = 0; k < 3; ++k)
            below[k] = above[k];
    }
    is_poor |= twice_area(below[0], below[1], below[2]).length() < LEAST_AREA_SHARE * wall_area;
    is_poor |= triangle_shape(below) < LEAST_SHAPE_SHARE * wall_shape;
    return is_poor ? POOR_STACK : 0;
}
