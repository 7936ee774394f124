// Bubbles in a solid, with the tetrahedra between them. Those on its faces lie on a reference surface, as on a surface.
#pragma once
#include "../common/bubbles.cuh"
#include "../common/corner_table.cuh"
#include "frames.cuh"

// a face with no constraint and no cell beyond, which borders the crystal that stays implicit
constexpr int UNLINKED = -1;

// A cell's edges are 01, 02, 03, 12, 13 and 23, so that edge 5 - k lies opposite edge k.
// The table of each end has a hexadecimal digit for each edge, from the right, and so stays in a register.
DEVICE int edge_end(int edge, int end) {
    const int table = end ? 0x332321 : 0x211000;
    return (table >> 4 * edge) & 0xF;
}

// Corner c = 4 t + k is node k of cell t, and also the face opposite. A face that is a constraint has its patch in
// `constraints`. Any other has a negative number there, which links it to the cell beyond; an array of its own would
// add a fifth to the memory.
struct VolumeMesh : CornerTable {
    double* xyz;
    float* size;
    int* hint;  // the reference surface's item under the bubble, or -1; for a FIXED one in a thin layer, its column
    int* classification;  // its patch or curve, or FREE, FIXED, FROZEN or DEAD
    int* dirty;           // the tick at which it last changed
    int* region;          // of each cell
    float* energy;        // of each cell, when it was last rated
    int patches;          // curves are numbered after them
    Frame* frames;        // of each bubble, if they are ellipsoids
    int stretched;        // whether they are
    Bvh reference;

    DEVICE Gauge gauge(int v) const { return {size[v], stretched ? frames[v] : Frame{}}; }
    DEVICE float stretch(int v, Position place, const Gauge& other) const {
        return stretched ? stretch_of(at(v) - place, gauge(v), other) : stretch_of(at(v) - place, size[v], other.size);
    }
    // A cell is measured in the frame of its smallest bubble.
    DEVICE int smaller(int v, int u) const { return size[v] < size[u] || (size[v] == size[u] && v < u) ? v : u; }
    DEVICE int smallest_on(int c) const { return smaller(smaller(face_node(c, 0), face_node(c, 1)), face_node(c, 2)); }
    DEVICE Frame frame_of_cone(const Gauge& apex, int c) const {
        return apex.size < size[smallest_on(c)] ? apex.frame : frames[smallest_on(c)];
    }
    DEVICE Position at(int v) const { return point_at<3>(xyz, v); }
    DEVICE int node(int t, int k) const { return cells[4 * Index(t) + k]; }
    DEVICE bool has(int t, int v) const {
        return (node(t, 0) == v) | (node(t, 1) == v) | (node(t, 2) == v) | (node(t, 3) == v);
    }
    // Counter-clockwise from outside the cell, as each of these permutations is even.
    DEVICE int face_node(int c, int k) const { return cells[c ^ (k + 1)]; }
    DEVICE bool face_has(int c, int v) const { return (cells[c] != v) & has(c / 4, v); }
    DEVICE int last_dirty(int t) const {
        return greater(greater(dirty[node(t, 0)], dirty[node(t, 1)]), greater(dirty[node(t, 2)], dirty[node(t, 3)]));
    }
    DEVICE bool is_on_curve(int v) const { return classification[v] == FIXED || classification[v] >= patches; }
    DEVICE bool may_be_crease(int v, int u) const {
        return is_on_curve(v) && is_on_curve(u) &&
               (classification[v] == classification[u] || classification[v] == FIXED || classification[u] == FIXED);
    }

    // Whether a cell is a third of a thin layer's prism, which is flat by design.
    DEVICE bool is_in_layer(int t) const {
        int upright_edges = 0;
        UNROLL
        for (int i = 0; i < 4; ++i) {
            if (classification[node(t, i)] != FIXED || hint[node(t, i)] < 0) return false;
            UNROLL
            for (int j = 0; j < i; ++j)
                upright_edges += hint[node(t, i)] == hint[node(t, j)];
        }
        return upright_edges == 1;
    }

    DEVICE static int link_to(int c) { return -2 - c; }
    // The same face in the cell beyond; negative at a constraint, or if there is none.
    DEVICE int opposite(int c) const { return -2 - constraints[c]; }
    // Of the two faces of a cell at an edge, the one that is not c.
    DEVICE int other_face_at(int c, int a, int b) const {
        const auto is_off_edge = [&](int k) { return (cells[c ^ k] != a) & (cells[c ^ k] != b); };
        return c ^ (is_off_edge(1) + 2 * is_off_edge(2) + 3 * is_off_edge(3));
    }
    // The face that has these nodes in this turn, or -1.
    DEVICE int face_with(int v, int a, int b) const {
        FOR_CORNERS(c, *this, v) {
            UNROLL
            for (int k = 0; k < 3; ++k)
                if (face_node(c, (k + 1) % 3) == b && face_node(c, (k + 2) % 3) == a) return c ^ (k + 1);
        }
        return -1;
    }
    DEVICE bool share_constraint(int v, int u) const {
        FOR_CORNERS(c, *this, v) {
            if (has(c / 4, u)) {
                for (int k = 1; k < 4; ++k)
                    if (constraints[c ^ k] >= 0 && cells[c ^ k] != u) return true;
            }
        }
        return false;
    }
};
#define VOLUME_MESH_ARGS                                                                                           \
    double *xyz, float *size, int *hint, int *classification, int *dirty, int *region, float *energy, int patches, \
        float *frames, int stretched
#define VOLUME_MESH                                                                    \
    VolumeMesh {                                                                       \
        CORNER_TABLE, xyz, size, hint, classification, dirty, region, energy, patches, \
            reinterpret_cast<Frame*>(frames), stretched, BVH                           \
    }

constexpr int LINK_SLOTS = 256;

// Link the faces whose lowest node is v. They meet in a small hash table; where that would fill up, they are searched
// for.
DEVICE void link_faces_at(const VolumeMesh& mesh, int v) {
    int table[LINK_SLOTS];
    for (int& slot : table)
        slot = -1;
    int used = 0;
    FOR_CORNERS(c, mesh, v) {
        for (int k = 0; k < 3; ++k) {
            const int face = c ^ (k + 1);
            const int a = mesh.face_node(c, (k + 1) % 3);
            const int b = mesh.face_node(c, (k + 2) % 3);
            if ((a < v) | (b < v) || mesh.constraints[face] != UNLINKED) continue;
            int slot = (unsigned(a) * unsigned(b) + unsigned(a + b)) * 0x9E3779B1u >> 24;
            while (table[slot] >= 0 && !(mesh.face_has(table[slot], a) & mesh.face_has(table[slot], b)))
                slot = (slot + 1) % LINK_SLOTS;
            if (table[slot] < 0 && used < LINK_SLOTS / 2) {
                table[slot] = face;
                ++used;
                continue;
            }
            const int other = table[slot] >= 0 ? table[slot] : mesh.face_with(v, a, b);
            if (other < 0) continue;
            mesh.constraints[face] = VolumeMesh::link_to(other);
            mesh.constraints[other] = VolumeMesh::link_to(face);
        }
    }
}
