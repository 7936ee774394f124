// Bubbles on a surface, with the triangles between them. They lie on a reference surface: a BVH of the input's
// triangles and creases.
#pragma once
#include "../common/bubbles.cuh"
#include "../common/energy.cuh"
#include "../common/corner_table.cuh"
#include "bvh.cuh"

constexpr int SETTLING_AGE = 6;

// Patches and curves are numbered together, as the reference surface's owners. A constraint is 2 * curve + (1 if it
// runs against it).
struct SurfaceMesh : CornerTable {
    double* xyz;
    float* size;
    int* hint;            // the reference surface's item under the bubble, or -1
    int* classification;  // its curve, or FREE, FIXED or DEAD
    int* age;             // the rounds that it has spent at the front of a crystal
    int* patch;           // of each triangle
    Bvh reference;
    const float* reference_size;  // at the reference surface's nodes

    DEVICE Position at(int v) const { return point_at<3>(xyz, v); }
    DEVICE bool is_settled(int v) const { return classification[v] != FREE || age[v] >= SETTLING_AGE; }
    DEVICE float stretch(int v, int u) const { return stretch_of(at(u) - at(v), size[v], size[u]); }
    DEVICE Arrow normal(int a, int b, int c) const { return cross(at(b) - at(a), at(c) - at(a)); }
    DEVICE Arrow normal(int c) const { return normal(cells[c], ahead(c), behind(c)); }
    // One more than the triangle's distortion.
    DEVICE float shape(int a, int b, int c) const {
        const Arrow u = at(b) - at(a);
        const Arrow v = at(c) - at(a);
        return (dot(u, u) + dot(v, v) + dot(u - v, u - v)) / greater(TWO_ROOT_3 * length(cross(u, v)), 1e-30f);
    }
    DEVICE float shape(int c) const { return shape(cells[c], ahead(c), behind(c)); }
    // The side that joins the bubble of corner c to u, in that corner's triangle, or -1.
    DEVICE int side_to(int c, int u) const { return ahead(c) == u ? c : behind(c) == u ? before(c) : -1; }
    DEVICE int side_between(int v, int u) const {
        FOR_CORNERS(c, *this, v) {
            if (side_to(c, u) >= 0) return side_to(c, u);
        }
        return -1;
    }
    // The constraint's direction along its curve.
    DEVICE Arrow course(int side) const {
        return (at(ahead(side)) - at(cells[side])) * (constraints[side] % 2 ? -1.0f : 1.0f);
    }
    DEVICE float size_at(const ClosestPoint& closest) const {
        return dot(closest.weights,
                   by_axis<float, 3>([&](int k) { return reference_size[reference.node(closest.item, k)]; }));
    }
};
#define SURFACE_MESH_ARGS \
    double *xyz, float *size, int *hint, int *classification, int *age, int *patch, const float *reference_size
#define SURFACE_MESH \
    SurfaceMesh { CORNER_TABLE, xyz, size, hint, classification, age, patch, BVH, reference_size }

// A bubble's place, with what the reference surface says there.
struct Snapping {
    Position at;
    float size;
    int hint;
};

// Go from p towards the reference surface, but end within `clearance` of `from`, so that no triangle turns over.
DEVICE Snapping snap(const SurfaceMesh& mesh, Position from, Position p, int owner, Arrow facing, int hint, float size,
                     float clearance) {
    const ClosestPoint closest = nearest(mesh.reference, p, owner, facing, hint, size);
    if (closest.item < 0) return {from, size, -1};
    const Position on = place_of(mesh.reference, closest, p);
    return {length(on - from) <= clearance ? on : from + limited(on - from, clearance), mesh.size_at(closest),
            closest.item};
}

// of the least height beside an edge: how far its middle may go to the reference surface
constexpr float MIDDLE_CLEARANCE = 0.15f;

DEVICE Snapping middle_of(const SurfaceMesh& mesh, int side) {
    const int v = mesh.cells[side];
    const int u = mesh.ahead(side);
    const int constraint = mesh.constraints[side];
    const float span = length(mesh.at(u) - mesh.at(v));
    Arrow facing{};
    float height = span;
    FOR_CORNERS(c, mesh, v) {
        if (mesh.side_to(c, u) >= 0) {
            facing = facing + unit(mesh.normal(c));
            height = lesser(height, length(mesh.normal(c)) / span);
        }
    }
    const Position middle = between(mesh.at(v), mesh.at(u), 0.5);
    const int owner = constraint >= 0 ? constraint / 2 : mesh.patch[side / 3];
    const int hint = mesh.classification[v] == (constraint >= 0 ? owner : FREE) ? v : u;
    return snap(mesh, middle, middle, owner, constraint >= 0 ? mesh.course(side) : facing, mesh.hint[hint],
                (mesh.size[v] + mesh.size[u]) / 2, MIDDLE_CLEARANCE * height);
}

DEVICE void add_middle(const SurfaceMesh& mesh, int side, int added) {
    const Snapping middle = middle_of(mesh, side);
    store(mesh.xyz, added, middle.at);
    mesh.size[added] = middle.size;
    mesh.hint[added] = middle.hint;
    mesh.classification[added] = mesh.constraints[side] >= 0 ? mesh.constraints[side] / 2 : FREE;
}

// Whether the cosine of a corner's angle is greater. An angle that two constraints force on it does not count.
DEVICE bool is_sharp(const SurfaceMesh& mesh, int c, float cosine) {
    const Position p = mesh.at(mesh.cells[c]);
    const Arrow ahead = mesh.at(mesh.ahead(c)) - p;
    const Arrow behind = mesh.at(mesh.behind(c)) - p;
    return dot(ahead, behind) > cosine * root(dot(ahead, ahead) * dot(behind, behind)) &&
           (mesh.constraints[c] < 0 || mesh.constraints[CornerTable::before(c)] < 0);
}

DEVICE void flag_triangle(const CornerTable& mesh, int c, Flag* flags) {
    raise_flag(flags + mesh.cells[c]);
    raise_flag(flags + mesh.ahead(c));
    raise_flag(flags + mesh.behind(c));
}

DEVICE float mean_stretch(const SurfaceMesh& mesh, int v) {
    float sum = 0;
    float count = 0;
    FOR_CORNERS(c, mesh, v) {
        sum += mesh.stretch(v, mesh.ahead(c));
        ++count;
    }
    return sum / greater(count, 1.0f);
}
