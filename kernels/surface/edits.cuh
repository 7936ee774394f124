// Edits of the triangles on a surface. Each owns the bubbles of the triangles that it changes.
#pragma once
#include "proposals.cuh"

template <class Visit>
DEVICE void each_touched(const SurfaceMesh& mesh, int v, Change change, Visit visit) {
    visit(v);
    FOR_CORNERS(c, mesh, v) {
        if (change.kind == COLLAPSE_EDGE || mesh.side_to(c, change.other) >= 0) {
            visit(mesh.ahead(c));
            visit(mesh.behind(c));
        }
    }
}

DEVICE void reattach(const SurfaceMesh& mesh, int c, int v) {
    detach(mesh, c);
    attach(mesh, c, v);
}

DEVICE void flip_edge(const SurfaceMesh& mesh, int v, int u) {
    const int side = mesh.side_between(v, u);
    const int twin = mesh.twin(side);
    const int left = mesh.behind(side);
    const int right = mesh.behind(twin);
    mesh.constraints[side] = mesh.constraints[CornerTable::after(twin)];
    mesh.constraints[twin] = mesh.constraints[CornerTable::after(side)];
    mesh.constraints[CornerTable::after(side)] = mesh.constraints[CornerTable::after(twin)] = -1;
    reattach(mesh, CornerTable::after(side), right);
    reattach(mesh, CornerTable::after(twin), left);
}

DEVICE void collapse_edge(const SurfaceMesh& mesh, int v, int u) {
    // The side that takes the place of a removed one becomes the constraint that it was.
    FOR_CORNERS(c, mesh, v) {
        if (mesh.side_to(c, u) >= 0) {
            mesh.constraints[mesh.twin(mesh.ahead(c) == u ? CornerTable::before(c) : c)] =
                mesh.constraints[CornerTable::after(c)];
        }
    }
    for (int c = mesh.first[v]; c >= 0; c = mesh.first[v]) {  // each turn takes one corner from v
        if (mesh.side_to(c, u) < 0)
            reattach(mesh, c, u);
        else
            for (int k = 0; k < 3; ++k)
                detach(mesh, c - c % 3 + k);
    }
    mesh.classification[v] = DEAD;
}

// New triangles are numbered from `spare`.
DEVICE void split_edge(const SurfaceMesh& mesh, int v, int u, int added, int spare) {
    add_middle(mesh, mesh.side_between(v, u), added);
    mesh.first[added] = -1;
    for (int side = mesh.side_between(v, u); side >= 0;
         side = mesh.side_between(v, u), ++spare) {  // each turn parts v from u once
        const int end = mesh.ahead(side);
        const int apex = mesh.behind(side);
        const int made = 3 * spare;
        mesh.patch[spare] = mesh.patch[side / 3];
        mesh.constraints[made] = mesh.constraints[side];
        mesh.constraints[made + 1] = mesh.constraints[CornerTable::after(side)];
        mesh.constraints[made + 2] = mesh.constraints[CornerTable::after(side)] = -1;
        reattach(mesh, CornerTable::after(side), added);
        attach(mesh, made, added);
        attach(mesh, made + 1, end);
        attach(mesh, made + 2, apex);
    }
}

// Up to four triangles in place of one, whose sides have the bubbles in `middles` or -1.
DEVICE void divide_cell(const SurfaceMesh& mesh, Index t, const int* middles, int* cells, int* constraints,
                        int* patch) {
    const int* middle = middles + 3 * t;
    const int count = (middle[0] >= 0) + (middle[1] >= 0) + (middle[2] >= 0);
    int turn = 0;  // so that side 0 is divided, and side 2 only if all are
    for (int k = 0; k < 3; ++k)
        if (middle[k] >= 0 && middle[(k + 2) % 3] < 0) turn = k;
    const int side = int(3 * t) + turn;
    const int a = mesh.cells[side];
    const int b = mesh.ahead(side);
    const int c = mesh.behind(side);
    const int ab = middles[side];
    const int bc = middles[CornerTable::after(side)];
    const int ca = middles[CornerTable::before(side)];
    const int on_ab = mesh.constraints[side];
    const int on_bc = mesh.constraints[CornerTable::after(side)];
    const int on_ca = mesh.constraints[CornerTable::before(side)];
    Index made = 4 * t;
    const auto put = [&](int p, int q, int r, int on_pq, int on_qr, int on_rp) {
        cells[3 * made] = p;
        cells[3 * made + 1] = q;
        cells[3 * made + 2] = r;
        constraints[3 * made] = on_pq;
        constraints[3 * made + 1] = on_qr;
        constraints[3 * made + 2] = on_rp;
        patch[made++] = mesh.patch[t];
    };
    if (count == 0) put(a, b, c, on_ab, on_bc, on_ca);
    if (count == 1) {
        put(a, ab, c, on_ab, -1, on_ca);
        put(ab, b, c, on_ab, on_bc, -1);
    }
    if (count >= 2) put(ab, b, bc, on_ab, on_bc, -1);
    if (count == 3) {
        put(a, ab, ca, on_ab, -1, on_ca);
        put(ca, bc, c, -1, on_bc, on_ca);
        put(ab, bc, ca, -1, -1, -1);
    }
    if (count == 2 && length(mesh.at(a) - mesh.at(bc)) < length(mesh.at(c) - mesh.at(ab))) {
        put(a, ab, bc, on_ab, -1, -1);
        put(a, bc, c, -1, on_bc, on_ca);
    } else if (count == 2) {
        put(a, ab, c, on_ab, -1, on_ca);
        put(ab, bc, c, -1, on_bc, -1);
    }
    while (made < 4 * t + 4)
        put(-1, -1, -1, -1, -1, -1);
}
