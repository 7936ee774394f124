// What one repair reaches: the bubbles within three sides of its triangle. The last ring is held still.
#pragma once
#include "plane_mesh.cuh"

constexpr int PATCH_NODES = 80, PATCH_CELLS = 128;  // a crystal needs 48 and 73
constexpr int SPARES = 2;                           // bubbles that one repair may add

// Whether test(u) holds for each bubble u within SIDES sides of v. Most are tested several times.
template <int SIDES, class Test>
DEVICE bool all_within(const CornerTable& mesh, const int* classification, int v, Test test) {
    if (!test(v)) return false;
    if constexpr (SIDES > 0) {
        const int ends = classification[v] == FREE ? 1 : 2;  // only a closed fan has every neighbour ahead of a corner
        FOR_CORNERS(c, mesh, v) {
            for (int end = 0; end < ends; ++end)
                if (!all_within<SIDES - 1>(mesh, classification, end ? mesh.behind(c) : mesh.ahead(c), test))
                    return false;
        }
    }
    return true;
}

// A claim outranks those of earlier rounds, so they need no clearing, and then those of better triangles.
DEVICE Key patch_claim(int round, float badness, Index t) {
    return Key(round) << 52 | Key(bits_of(badness) >> 11) << 32 | unsigned(t);
}

struct Reach {
    static constexpr int SLOTS = 256;
    int node[PATCH_NODES], cell[PATCH_CELLS];  // ring by ring
    int nodes, cells, inner, loose;            // the first `inner` may be edited; the first `loose` may move
    alignas(Key) Flag places[SLOTS];           // a hash table: 0, or 1 + a bubble's place in `node`

    DEVICE int slot_of(int v) const {
        int slot = unsigned(v) * 2654435769u >> 24;
        while (places[slot] && node[places[slot] - 1] != v)
            slot = (slot + 1) % SLOTS;  // most slots stay empty
        return slot;
    }
    DEVICE int place(int v) const { return places[slot_of(v)] - 1; }
    // The bubble's place, which is new if it had none; -1 if there is no room.
    DEVICE int admit(int v) {
        const int slot = slot_of(v);
        if (!places[slot] && nodes < PATCH_NODES - SPARES) {
            node[nodes++] = v;
            places[slot] = Flag(nodes);
        }
        return places[slot] - 1;
    }
    // Needs `places` cleared. Returns whether all fits.
    DEVICE bool collect(const CornerTable& mesh, int seed) {
        nodes = cells = loose = 0;
        for (int k = 0; k < 3; ++k)
            admit(mesh.cells[3 * Index(seed) + k]);
        for (int ring = 0; ring < 3; ++ring) {
            inner = loose;
            for (const int stop = nodes; loose < stop; ++loose) {
                FOR_CORNERS(c, mesh, node[loose]) {
                    const int ahead = admit(mesh.ahead(c));
                    const int behind = admit(mesh.behind(c));
                    if (lesser(ahead, behind) < 0 || cells == PATCH_CELLS - 2 * SPARES) return false;
                    if (lesser(ahead, behind) > loose) cell[cells++] = c / 3;
                }
            }
        }
        return true;
    }
};
