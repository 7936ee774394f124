// Bubbles in a solid, with the tetrahedra between them. Those on its faces lie on a guide, as on a surface.
#pragma once
#include "../common/bubbles.cuh"
#include "../common/links.cuh"
#include "../surface/tree.cuh"

// Corner c = 4 t + k is node k of cell t, and also the face opposite. A face's wall is its patch, or -1.
// A face with no wall and no cell beyond borders the crystal that sleeps.
struct Bulk : Web {
    double* xyz;
    float* size;
    int* home;     // the guide's item under the bubble, or -1; for a FIXED one in a thin layer, its column
    int* track;    // its patch or curve, or FREE, FIXED, ASLEEP or DEAD
    int* stirred;  // the tick at which it last changed
    int* region;   // of each cell
    int patches;   // curves are numbered after them
    Tree guide;

    DEVICE Position at(int v) const { return point_at<3>(xyz, v); }
    DEVICE int node(int t, int k) const { return cells[4 * Index(t) + k]; }
    DEVICE bool has(int t, int v) const { return (node(t, 0) == v) | (node(t, 1) == v) | (node(t, 2) == v) | (node(t, 3) == v); }
    // Counter-clockwise from outside the cell, as each of these permutations is even.
    DEVICE int face_node(int c, int k) const { return cells[c ^ (k + 1)]; }
    DEVICE bool face_has(int c, int v) const { return cells[c] != v && has(c / 4, v); }
    DEVICE bool is_on_curve(int v) const { return track[v] == FIXED || track[v] >= patches; }
    DEVICE bool may_be_crease(int v, int u) const { return is_on_curve(v) && is_on_curve(u) && (track[v] == track[u] || track[v] == FIXED || track[u] == FIXED); }

    // Whether a cell is a third of a thin layer's prism, which is flat by design.
    DEVICE bool is_in_layer(int t) const {
        int upright_edges = 0;
        UNROLL for (int i = 0; i < 4; ++i) {
            if (track[node(t, i)] != FIXED || home[node(t, i)] < 0) return false;
            UNROLL for (int j = 0; j < i; ++j) upright_edges += home[node(t, i)] == home[node(t, j)];
        }
        return upright_edges == 1;
    }

    // The same face in the cell beyond, or -1.
    DEVICE int opposite(int c) const {
        const int a = face_node(c, 0), b = face_node(c, 1), d = face_node(c, 2);
        FOR_CORNERS(other, *this, a) if (other / 4 != c / 4 && has(other / 4, b) && has(other / 4, d))
            UNROLL for (int k = other & ~3; k < (other | 3) + 1; ++k) if (cells[k] != a && cells[k] != b && cells[k] != d) return k;
        return -1;
    }
    DEVICE bool share_wall(int v, int u) const {
        FOR_CORNERS(c, *this, v) if (has(c / 4, u)) for (int k = 1; k < 4; ++k) if (walls[c ^ k] >= 0 && cells[c ^ k] != u) return true;
        return false;
    }
};
#define BULK_ARGS double* xyz, float* size, int* home, int* track, int* stirred, int* region, int patches
#define BULK Bulk{WEB, xyz, size, home, track, stirred, region, patches, TREE}
