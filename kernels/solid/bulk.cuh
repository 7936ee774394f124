// Bubbles in a solid, with the tetrahedra between them. Those on its faces lie on a guide, as on a surface.
#pragma once
#include "../common/bubbles.cuh"
#include "../common/links.cuh"
#include "../surface/tree.cuh"

constexpr int UNLINKED = -1;  // a face with no wall and no cell beyond, which borders the crystal that sleeps

// A cell's edges are 01, 02, 03, 12, 13 and 23, so that edge 5 - k lies opposite edge k.
DEVICE int edge_end(int edge, int end) { return (end ? 0x332321 : 0x211000) >> 4 * edge & 3; }

// Corner c = 4 t + k is node k of cell t, and also the face opposite. A face that is a wall has its patch in `walls`.
// Any other has a negative number there, which links it to the cell beyond; an array of its own would add a fifth to the memory.
struct Bulk : Web {
    double* xyz;
    float* size;
    int* home;     // the guide's item under the bubble, or -1; for a FIXED one in a thin layer, its column
    int* track;    // its patch or curve, or FREE, FIXED, ASLEEP or DEAD
    int* stirred;  // the tick at which it last changed
    int* region;   // of each cell
    float* energy; // of each cell, when it was last rated
    int patches;   // curves are numbered after them
    Tree guide;

    DEVICE Position at(int v) const { return point_at<3>(xyz, v); }
    DEVICE int node(int t, int k) const { return cells[4 * Index(t) + k]; }
    DEVICE bool has(int t, int v) const { return (node(t, 0) == v) | (node(t, 1) == v) | (node(t, 2) == v) | (node(t, 3) == v); }
    // Counter-clockwise from outside the cell, as each of these permutations is even.
    DEVICE int face_node(int c, int k) const { return cells[c ^ (k + 1)]; }
    DEVICE bool face_has(int c, int v) const { return (cells[c] != v) & has(c / 4, v); }
    DEVICE int last_stirred(int t) const { return greater(greater(stirred[node(t, 0)], stirred[node(t, 1)]), greater(stirred[node(t, 2)], stirred[node(t, 3)])); }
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

    DEVICE static int link_to(int c) { return -2 - c; }
    // The same face in the cell beyond; negative at a wall, or if there is none.
    DEVICE int opposite(int c) const { return -2 - walls[c]; }
    // Of the two faces of a cell at an edge, the one that is not c.
    DEVICE int other_face_at(int c, int a, int b) const {
        const auto is_off_edge = [&](int k) { return (cells[c ^ k] != a) & (cells[c ^ k] != b); };
        return c ^ (is_off_edge(1) + 2 * is_off_edge(2) + 3 * is_off_edge(3));
    }
    // The face that has these nodes in this turn, or -1.
    DEVICE int face_with(int v, int a, int b) const {
        FOR_CORNERS(c, *this, v) {
            UNROLL for (int k = 0; k < 3; ++k) {
                if (face_node(c, (k + 1) % 3) == b && face_node(c, (k + 2) % 3) == a) return c ^ (k + 1);
            }
        }
        return -1;
    }
    DEVICE bool share_wall(int v, int u) const {
        FOR_CORNERS(c, *this, v) if (has(c / 4, u)) for (int k = 1; k < 4; ++k) if (walls[c ^ k] >= 0 && cells[c ^ k] != u) return true;
        return false;
    }
};
#define BULK_ARGS double* xyz, float* size, int* home, int* track, int* stirred, int* region, float* energy, int patches
#define BULK Bulk{WEB, xyz, size, home, track, stirred, region, energy, patches, TREE}

constexpr int LINK_SLOTS = 256;

// Link the faces whose lowest node is v. They meet in a small hash table; where that would fill up, they are searched for.
DEVICE void link_faces_at(const Bulk& bulk, int v) {
    int table[LINK_SLOTS];
    for (int& slot : table) slot = -1;
    int used = 0;
    FOR_CORNERS(c, bulk, v) {
        for (int k = 0; k < 3; ++k) {
            const int face = c ^ (k + 1);
            const int a = bulk.face_node(c, (k + 1) % 3), b = bulk.face_node(c, (k + 2) % 3);
            if ((a < v) | (b < v) || bulk.walls[face] != UNLINKED) continue;
            int slot = (unsigned(a) * unsigned(b) + unsigned(a + b)) * 0x9E3779B1u >> 24;
            while (table[slot] >= 0 && !(bulk.face_has(table[slot], a) & bulk.face_has(table[slot], b))) slot = (slot + 1) % LINK_SLOTS;
            if (table[slot] < 0 && used < LINK_SLOTS / 2) {
                table[slot] = face;
                ++used;
                continue;
            }
            const int other = table[slot] >= 0 ? table[slot] : bulk.face_with(v, a, b);
            if (other < 0) continue;
            bulk.walls[face] = Bulk::link_to(other);
            bulk.walls[other] = Bulk::link_to(face);
        }
    }
}
