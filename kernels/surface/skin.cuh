// Bubbles on a surface, with the triangles between them. They lie on a guide: a tree of the input's triangles and creases.
#pragma once
#include "../common/bubbles.cuh"
#include "../common/energy.cuh"
#include "../common/links.cuh"
#include "tree.cuh"

constexpr int SETTLING_AGE = 6;

// Patches and curves are numbered together, as the guide's owners. A wall is 2 * curve + (1 if it runs against it).
struct Skin : Web {
    double* xyz;
    float* size;
    int* home;   // the guide's item under the bubble, or -1
    int* track;  // its curve, or FREE, FIXED or DEAD
    int* age;    // the rounds that it has spent at the front of a crystal
    int* patch;  // of each triangle
    Tree guide;
    const float* guide_size;  // at the guide's nodes

    DEVICE Position at(int v) const { return point_at<3>(xyz, v); }
    DEVICE bool is_settled(int v) const { return track[v] != FREE || age[v] >= SETTLING_AGE; }
    DEVICE float stretch(int v, int u) const { return 2 * length(at(u) - at(v)) / (size[v] + size[u]); }
    DEVICE Arrow normal(int a, int b, int c) const { return cross(at(b) - at(a), at(c) - at(a)); }
    DEVICE Arrow normal(int c) const { return normal(cells[c], ahead(c), behind(c)); }
    // One more than the triangle's distortion.
    DEVICE float shape(int a, int b, int c) const {
        const Arrow u = at(b) - at(a), v = at(c) - at(a);
        return (dot(u, u) + dot(v, v) + dot(u - v, u - v)) / greater(TWO_ROOT_3 * length(cross(u, v)), 1e-30f);
    }
    DEVICE float shape(int c) const { return shape(cells[c], ahead(c), behind(c)); }
    // The side that joins the bubble of corner c to u, in that corner's triangle, or -1.
    DEVICE int side_to(int c, int u) const { return ahead(c) == u ? c : behind(c) == u ? before(c) : -1; }
    DEVICE int side_between(int v, int u) const {
        FOR_CORNERS(c, *this, v) if (side_to(c, u) >= 0) return side_to(c, u);
        return -1;
    }
    // The wall's direction along its curve.
    DEVICE Arrow course(int side) const { return (at(ahead(side)) - at(cells[side])) * (walls[side] % 2 ? -1.0f : 1.0f); }
    DEVICE float size_at(const Foot& foot) const {
        return dot(foot.weights, by_axis<float, 3>([&](int k) { return guide_size[guide.node(foot.item, k)]; }));
    }
};
#define SKIN_ARGS double* xyz, float* size, int* home, int* track, int* age, int* patch, const float* guide_size
#define SKIN Skin{WEB, xyz, size, home, track, age, patch, TREE, guide_size}

// A bubble's place, with what the guide says there.
struct Landing { Position at; float size; int home; };

// Go from p towards the guide, but end within `room` of `from`, so that no triangle turns over.
DEVICE Landing land(const Skin& skin, Position from, Position p, int owner, Arrow facing, int hint, float size, float room) {
    const Foot foot = nearest(skin.guide, p, owner, facing, hint, size);
    if (foot.item < 0) return {from, size, -1};
    const Position on = place_of(skin.guide, foot, p);
    return {length(on - from) <= room ? on : from + limited(on - from, room), skin.size_at(foot), foot.item};
}

constexpr float MIDDLE_ROOM = 0.15f;  // of the least height beside an edge: how far its middle may go to the guide

DEVICE Landing middle_of(const Skin& skin, int side) {
    const int v = skin.cells[side], u = skin.ahead(side), wall = skin.walls[side];
    const float span = length(skin.at(u) - skin.at(v));
    Arrow facing{};
    float height = span;
    FOR_CORNERS(c, skin, v) if (skin.side_to(c, u) >= 0) {
        facing = facing + unit(skin.normal(c));
        height = lesser(height, length(skin.normal(c)) / span);
    }
    const Position middle = between(skin.at(v), skin.at(u), 0.5);
    const int owner = wall >= 0 ? wall / 2 : skin.patch[side / 3], hint = skin.track[v] == (wall >= 0 ? owner : FREE) ? v : u;
    return land(skin, middle, middle, owner, wall >= 0 ? skin.course(side) : facing, skin.home[hint], (skin.size[v] + skin.size[u]) / 2, MIDDLE_ROOM * height);
}

DEVICE void add_middle(const Skin& skin, int side, int added) {
    const Landing middle = middle_of(skin, side);
    store(skin.xyz, added, middle.at);
    skin.size[added] = middle.size;
    skin.home[added] = middle.home;
    skin.track[added] = skin.walls[side] >= 0 ? skin.walls[side] / 2 : FREE;
}

// Whether the cosine of a corner's angle is greater. An angle that two walls force on it does not count.
DEVICE bool is_sharp(const Skin& skin, int c, float cosine) {
    const Position p = skin.at(skin.cells[c]);
    const Arrow ahead = skin.at(skin.ahead(c)) - p, behind = skin.at(skin.behind(c)) - p;
    return dot(ahead, behind) > cosine * root(dot(ahead, ahead) * dot(behind, behind)) && (skin.walls[c] < 0 || skin.walls[Web::before(c)] < 0);
}

DEVICE void flag_triangle(const Web& web, int c, Flag* flags) {
    raise_flag(flags + web.cells[c]);
    raise_flag(flags + web.ahead(c));
    raise_flag(flags + web.behind(c));
}

DEVICE float mean_stretch(const Skin& skin, int v) {
    float sum = 0, count = 0;
    FOR_CORNERS(c, skin, v) { sum += skin.stretch(v, skin.ahead(c)); ++count; }
    return sum / greater(count, 1.0f);
}
