// What a point in space can ask of a surface: the first triangle along a ray, and whether any is too near.
#pragma once
#include "../surface/tree.cuh"

// Exactly the opposite for an edge's two directions, so that no ray slips between two triangles.
DEVICE double turn_about(const double* way, const double* a, const double* b) {
    return way[0] * (a[1] * b[2] - a[2] * b[1]) + way[1] * (a[2] * b[0] - a[0] * b[2]) + way[2] * (a[0] * b[1] - a[1] * b[0]);
}

struct Hit { int item; float distance; };

// Visit each triangle that a ray's line passes through, in boxes nearer than `reach`, which a visit may lower.
// A visit gets the triangle, its distance along the ray, and 1 if the ray meets its back or else -1.
template <class Visit> DEVICE void each_hit(const Tree& tree, Position p, const double* way, const float& reach, Visit visit) {
    const Arrow from = p - Position{}, per_way = by_axis<float, 3>([&](int axis) { return 1 / (magnitude(way[axis]) < 1e-20 ? 1e-20 : way[axis]); });
    int near_side[3];  // which of a box's two bounds the ray meets first
    UNROLL for (int axis = 0; axis < 3; ++axis) near_side[axis] = per_way[axis] < 0 ? 4 + axis : axis;
    const auto entry = [&](Box box) {
        float enters = 0, leaves = FAR_AWAY;
        UNROLL for (int axis = 0; axis < 3; ++axis) {
            const float margin = BOX_MARGIN * magnitude(per_way[axis]);
            enters = greater(enters, (box.low(near_side[axis]) - from[axis]) * per_way[axis] - margin);
            leaves = lesser(leaves, (box.low(near_side[axis] ^ 4) - from[axis]) * per_way[axis] + margin);
        }
        return enters + (enters <= leaves ? 0 : 2 * FAR_AWAY);
    };
    tree.search_nearest(entry, reach, [&](int leaf) {
        const int item = tree.order[leaf];
        double to[3][3], along = 0;
        UNROLL for (int k = 0; k < 3; ++k) UNROLL for (int axis = 0; axis < 3; ++axis) to[k][axis] = tree.corner(item, k)[axis] - p[axis];
        const double share[3] = {turn_about(way, to[1], to[2]), turn_about(way, to[2], to[0]), turn_about(way, to[0], to[1])}, sum = share[0] + share[1] + share[2];
        if (sum == 0 || share[0] * sum < 0 || share[1] * sum < 0 || share[2] * sum < 0) return;
        UNROLL for (int k = 0; k < 3; ++k) along += share[k] * (way[0] * to[k][0] + way[1] * to[k][1] + way[2] * to[k][2]);
        visit(item, float(along / sum), sum > 0 ? 1 : -1);
    });
}

// The first triangle between `start` and `reach`, or item -1. `way` has length 1.
DEVICE Hit first_hit(const Tree& tree, Position p, const double* way, float start, float reach) {
    Hit hit{-1, reach};
    each_hit(tree, p, way, hit.distance, [&](int item, float distance, int) {
        if (distance > start && distance < hit.distance) hit = {item, distance};
    });
    return hit;
}

// The region that holds a point, or -1. `sides`: (m, 2), the regions behind and before each triangle.
DEVICE int region_at(const Tree& tree, const int* sides, Position p, const double* way) {
    float nearest = FAR_AWAY;
    int region = -1;
    each_hit(tree, p, way, nearest, [&](int item, float distance, int sign) {
        if (distance <= 0 || distance >= nearest) return;
        nearest = distance;
        region = sides[2 * item + (sign < 0)];
    });
    return region;
}

// How many more times a ray leaves the surface than it enters it: the winding number, if the surface is closed.
DEVICE int winding_along(const Tree& tree, Position p, const double* way) {
    const float reach = FAR_AWAY;
    int winding = 0;
    each_hit(tree, p, way, reach, [&](int, float distance, int sign) { winding += distance > 0 ? sign : 0; });
    return winding;
}

// Whether the box of any triangle does.
DEVICE bool may_lie_within(const Tree& tree, Position p, float distance) {
    const Arrow at = p - Position{};
    bool found = false;
    tree.search([&](Box box) { return box.squared_gap(at) < distance * distance; }, [&](int) { return !(found = true); });
    return found;
}

constexpr float SPHERE_MARGIN = 1.1f;  // on the squared radius

// Whether a triangle lies nearer than `room`, or within `reach` has the point in its smallest circumsphere.
DEVICE bool is_crowding(const Tree& tree, Position p, float room, float reach) {
    const Arrow at = p - Position{};
    bool found = false;
    tree.search([&](Box box) { return box.squared_gap(at) < reach * reach; }, [&](int leaf) {
        const int item = tree.order[leaf];
        const Position a = tree.corner(item, 0);
        const Arrow u = tree.corner(item, 1) - a, v = tree.corner(item, 2) - a, normal = unit(cross(u, v));
        const Arrow centre = cross(u * dot(v, v) - v * dot(u, u), normal) * (-0.5f / dot(normal, cross(u, v))), gap = (p - a) - centre;
        const bool may_be_near = magnitude(dot(gap, normal)) < room;
        found = dot(gap, gap) < SPHERE_MARGIN * dot(centre, centre) || (may_be_near && foot_on(tree, item, p).squared < room * room);
        return !found;
    });
    return found;
}
