// What a point in space can ask of a surface: the first triangle along a ray, and whether any is too near.
#pragma once
#include "../surface/bvh.cuh"

// Exactly the opposite for an edge's two directions, so that no ray slips between two triangles.
DEVICE double turn_about(const double* direction, const double* a, const double* b) {
    return direction[0] * (a[1] * b[2] - a[2] * b[1]) + direction[1] * (a[2] * b[0] - a[0] * b[2]) +
           direction[2] * (a[0] * b[1] - a[1] * b[0]);
}

struct Hit {
    int item;
    float distance;
};

// Visit each triangle that a ray's line passes through, in boxes nearer than `reach`, which a visit may lower.
// A visit gets the triangle, its distance along the ray, and 1 if the ray meets its back or else -1.
template <class Visit>
DEVICE void each_hit(const Bvh& bvh, Position p, const double* direction, const float& reach, Visit visit) {
    const Arrow from = p - Position{};
    const Arrow per_direction =
        by_axis<float, 3>([&](int axis) { return 1 / (magnitude(direction[axis]) < 1e-20 ? 1e-20 : direction[axis]); });
    int near_side[3];  // which of a box's two bounds the ray meets first
    UNROLL
    for (int axis = 0; axis < 3; ++axis)
        near_side[axis] = per_direction[axis] < 0 ? 4 + axis : axis;
    const auto entry = [&](Box box) {
        float enters = 0;
        float leaves = FAR_AWAY;
        UNROLL
        for (int axis = 0; axis < 3; ++axis) {
            const float margin = BOX_MARGIN * magnitude(per_direction[axis]);
            enters = greater(enters, (box.low(near_side[axis]) - from[axis]) * per_direction[axis] - margin);
            leaves = lesser(leaves, (box.low(near_side[axis] ^ 4) - from[axis]) * per_direction[axis] + margin);
        }
        return enters + (enters <= leaves ? 0 : 2 * FAR_AWAY);
    };
    bvh.search_nearest(entry, reach, [&](int leaf) {
        const int item = bvh.order[leaf];
        double to[3][3], along = 0;
        UNROLL
        for (int k = 0; k < 3; ++k)
            UNROLL
        for (int axis = 0; axis < 3; ++axis)
            to[k][axis] = bvh.corner(item, k)[axis] - p[axis];
        const double share[3] = {turn_about(direction, to[1], to[2]), turn_about(direction, to[2], to[0]),
                                 turn_about(direction, to[0], to[1])};
        const double sum = share[0] + share[1] + share[2];
        if (sum == 0 || share[0] * sum < 0 || share[1] * sum < 0 || share[2] * sum < 0) return;
        UNROLL
        for (int k = 0; k < 3; ++k)
            along += share[k] * (direction[0] * to[k][0] + direction[1] * to[k][1] + direction[2] * to[k][2]);
        visit(item, float(along / sum), sum > 0 ? 1 : -1);
    });
}

// The first triangle between `start` and `reach`, or item -1. `direction` has length 1.
DEVICE Hit first_hit(const Bvh& bvh, Position p, const double* direction, float start, float reach) {
    Hit hit{-1, reach};
    each_hit(bvh, p, direction, hit.distance, [&](int item, float distance, int) {
        if (distance > start && distance < hit.distance) hit = {item, distance};
    });
    return hit;
}

// The region that holds a point, or -1. `sides`: (m, 2), the regions behind and before each triangle.
DEVICE int region_at(const Bvh& bvh, const int* sides, Position p, const double* direction) {
    float nearest = FAR_AWAY;
    int region = -1;
    each_hit(bvh, p, direction, nearest, [&](int item, float distance, int sign) {
        if (distance <= 0 || distance >= nearest) return;
        nearest = distance;
        region = sides[2 * item + (sign < 0)];
    });
    return region;
}

// How many more times a ray leaves the surface than it enters it: the winding number, if the surface is closed.
DEVICE int winding_along(const Bvh& bvh, Position p, const double* direction) {
    const float reach = FAR_AWAY;
    int winding = 0;
    each_hit(bvh, p, direction, reach, [&](int, float distance, int sign) { winding += distance > 0 ? sign : 0; });
    return winding;
}

// Whether the box of any triangle does.
DEVICE bool may_lie_within(const Bvh& bvh, Position p, float distance) {
    const Arrow at = p - Position{};
    bool found = false;
    bvh.search([&](Box box) { return box.squared_gap(at) < distance * distance; },
               [&](int) { return !(found = true); });
    return found;
}

constexpr float SPHERE_MARGIN = 1.1f;  // on the squared radius

// Whether a triangle lies nearer than `clearance`, or within `reach` has the point in its smallest circumsphere.
DEVICE bool is_crowding(const Bvh& bvh, Position p, float clearance, float reach) {
    const Arrow at = p - Position{};
    bool found = false;
    bvh.search([&](Box box) { return box.squared_gap(at) < reach * reach; },
               [&](int leaf) {
                   const int item = bvh.order[leaf];
                   const Position a = bvh.corner(item, 0);
                   const Arrow u = bvh.corner(item, 1) - a;
                   const Arrow v = bvh.corner(item, 2) - a;
                   const Arrow normal = unit(cross(u, v));
                   const Arrow centre =
                       cross(u * dot(v, v) - v * dot(u, u), normal) * (-0.5f / dot(normal, cross(u, v)));
                   const Arrow gap = (p - a) - centre;
                   const bool may_be_near = magnitude(dot(gap, normal)) < clearance;
                   found = dot(gap, gap) < SPHERE_MARGIN * dot(centre, centre) ||
                           (may_be_near && closest_point_on(bvh, item, p).squared < clearance * clearance);
                   return !found;
               });
    return found;
}
