// Triangles, and the corners that each bubble has in them.
#pragma once
#include "portable.cuh"

// Corner c = 3 t + k is node k of triangle t, and also the side from that node to the next.
struct CornerTable {
    int* cells;        // (m, 3); a removed triangle holds -1
    int* constraints;  // (m, 3): -1, or 2 * chain + (1 if the side runs against the chain)
    int* first;        // (n): a bubble's lowest corner, or -1
    int* next;         // (m, 3): the bubble's next corner
    DEVICE static int after(int c) { return c % 3 == 2 ? c - 2 : c + 1; }
    DEVICE static int before(int c) { return c % 3 == 0 ? c + 2 : c - 1; }
    DEVICE int ahead(int c) const { return cells[after(c)]; }
    DEVICE int behind(int c) const { return cells[before(c)]; }
    // The side that runs against side c, or -1.
    DEVICE int twin(int c) const {
        for (int other = first[cells[c]]; other >= 0; other = next[other])
            if (behind(other) == ahead(c)) return before(other);
        return -1;
    }
};
#define CORNER_TABLE_ARGS int *cells, int *constraints, int *first_corner, int *next_corner
#define CORNER_TABLE \
    CornerTable { cells, constraints, first_corner, next_corner }
#define FOR_CORNERS(c, mesh, v) for (int c = (mesh).first[v]; c >= 0; c = (mesh).next[c])

// Atomics link corners in any order; sums over them must not depend on it.
DEVICE void sort_corners_of(const CornerTable& mesh, Index v) {
    int sorted = -1;
    for (int c = mesh.first[v]; c >= 0;) {
        const int following = mesh.next[c];
        int* link = &sorted;
        while (*link >= 0 && *link < c)
            link = mesh.next + *link;
        mesh.next[c] = *link;
        *link = c;
        c = following;
    }
    mesh.first[v] = sorted;
}

DEVICE void detach(const CornerTable& mesh, int c) {
    int* link = mesh.first + mesh.cells[c];
    while (*link != c)
        link = mesh.next + *link;
    *link = mesh.next[c];
    mesh.cells[c] = -1;
}

// Lists stay in order, so that sums over them are the same after a checkpoint.
DEVICE void attach(const CornerTable& mesh, int c, int v) {
    int* link = mesh.first + v;
    while (*link >= 0 && *link < c)
        link = mesh.next + *link;
    mesh.next[c] = *link;
    *link = c;
    mesh.cells[c] = v;
}
