// Edits of the triangles on a surface. Each owns the bubbles of the triangles that it changes.
#pragma once
#include "proposals.cuh"

template <class Visit> DEVICE void each_touched(const Skin& skin, int v, Change change, Visit visit) {
    visit(v);
    FOR_CORNERS(c, skin, v) if (change.kind == COLLAPSE_EDGE || skin.side_to(c, change.other) >= 0) { visit(skin.ahead(c)); visit(skin.behind(c)); }
}

DEVICE void reattach(const Skin& skin, int c, int v) { detach(skin, c); attach(skin, c, v); }

DEVICE void flip_edge(const Skin& skin, int v, int u) {
    const int side = skin.side_between(v, u), twin = skin.twin(side), left = skin.behind(side), right = skin.behind(twin);
    skin.walls[side] = skin.walls[Web::after(twin)];
    skin.walls[twin] = skin.walls[Web::after(side)];
    skin.walls[Web::after(side)] = skin.walls[Web::after(twin)] = -1;
    reattach(skin, Web::after(side), right);
    reattach(skin, Web::after(twin), left);
}

DEVICE void collapse_edge(const Skin& skin, int v, int u) {
    // The side that takes the place of a removed one becomes the wall that it was.
    FOR_CORNERS(c, skin, v) if (skin.side_to(c, u) >= 0) skin.walls[skin.twin(skin.ahead(c) == u ? Web::before(c) : c)] = skin.walls[Web::after(c)];
    for (int c = skin.first[v]; c >= 0; c = skin.first[v]) {  // each turn takes one corner from v
        if (skin.side_to(c, u) < 0) reattach(skin, c, u);
        else for (int k = 0; k < 3; ++k) detach(skin, c - c % 3 + k);
    }
    skin.track[v] = DEAD;
}

// New triangles are numbered from `spare`.
DEVICE void split_edge(const Skin& skin, int v, int u, int added, int spare) {
    add_middle(skin, skin.side_between(v, u), added);
    skin.first[added] = -1;
    for (int side = skin.side_between(v, u); side >= 0; side = skin.side_between(v, u), ++spare) {  // each turn parts v from u once
        const int end = skin.ahead(side), apex = skin.behind(side), made = 3 * spare;
        skin.patch[spare] = skin.patch[side / 3];
        skin.walls[made] = skin.walls[side];
        skin.walls[made + 1] = skin.walls[Web::after(side)];
        skin.walls[made + 2] = skin.walls[Web::after(side)] = -1;
        reattach(skin, Web::after(side), added);
        attach(skin, made, added);
        attach(skin, made + 1, end);
        attach(skin, made + 2, apex);
    }
}

// Up to four triangles in place of one, whose sides have the bubbles in `middles` or -1.
DEVICE void divide_cell(const Skin& skin, Index t, const int* middles, int* cells, int* walls, int* patch) {
    const int* middle = middles + 3 * t;
    const int count = (middle[0] >= 0) + (middle[1] >= 0) + (middle[2] >= 0);
    int turn = 0;  // so that side 0 is divided, and side 2 only if all are
    for (int k = 0; k < 3; ++k) if (middle[k] >= 0 && middle[(k + 2) % 3] < 0) turn = k;
    const int side = int(3 * t) + turn, a = skin.cells[side], b = skin.ahead(side), c = skin.behind(side);
    const int ab = middles[side], bc = middles[Web::after(side)], ca = middles[Web::before(side)];
    const int on_ab = skin.walls[side], on_bc = skin.walls[Web::after(side)], on_ca = skin.walls[Web::before(side)];
    Index made = 4 * t;
    const auto put = [&](int p, int q, int r, int on_pq, int on_qr, int on_rp) {
        cells[3 * made] = p; cells[3 * made + 1] = q; cells[3 * made + 2] = r;
        walls[3 * made] = on_pq; walls[3 * made + 1] = on_qr; walls[3 * made + 2] = on_rp;
        patch[made++] = skin.patch[t];
    };
    if (count == 0) put(a, b, c, on_ab, on_bc, on_ca);
    if (count == 1) { put(a, ab, c, on_ab, -1, on_ca); put(ab, b, c, on_ab, on_bc, -1); }
    if (count >= 2) put(ab, b, bc, on_ab, on_bc, -1);
    if (count == 3) { put(a, ab, ca, on_ab, -1, on_ca); put(ca, bc, c, -1, on_bc, on_ca); put(ab, bc, ca, -1, -1, -1); }
    if (count == 2 && length(skin.at(a) - skin.at(bc)) < length(skin.at(c) - skin.at(ab))) { put(a, ab, bc, on_ab, -1, -1); put(a, bc, c, -1, on_bc, on_ca); }
    else if (count == 2) { put(a, ab, c, on_ab, -1, on_ca); put(ab, bc, c, -1, on_bc, -1); }
    while (made < 4 * t + 4) put(-1, -1, -1, -1, -1, -1);
}
