// The grains: lattices under conformal maps. Site (i, j) of a grain lies at a complex polynomial of w = i + j e^(i
// pi/3).
#pragma once
#include "field.cuh"
#include "seeding.cuh"

constexpr float SEAM = 0.1f;     // a grain ends this many sizes short of its seam
constexpr float STRAIN = 0.01f;  // a plateau's lattice may be strained this much, to fit its sides
constexpr int HEM = 1;           // the nearness of the innermost ring that is among the bubbles
constexpr int LAST_FROZEN = 3;   // and of the outermost that holds still
constexpr int LONGEST_RUN = 32;  // of implicit nodes: each is one thread's work

// A key is the grain, j and i, so that sorted sites lie row by row.
constexpr Key ROW = 1 << 24;
constexpr Key NO_SITE = ~Key(0);
constexpr Index MIDDLE = 1 << 23;
DEVICE Key site_key(int grain, Index i, Index j) { return Key(grain) << 48 | Key(j + MIDDLE) << 24 | Key(i + MIDDLE); }
DEVICE Index run_start(const int* run_ends, Index run) { return run ? run_ends[run - 1] : 0; }

struct Maps {
    const double* coefficients;
    int terms;
};  // (grains, terms, 2), from the constant up
#define MAP_ARGS const double *maps, int terms
#define MAPS \
    Maps { maps, terms }

struct Site {
    Point at;
    float spacing;
};

DEVICE Site site_of(const Maps& maps, Key key) {
    const double j = double(Index(key >> 24 & (ROW - 1)) - MIDDLE);
    const Point w{double(Index(key & (ROW - 1)) - MIDDLE) + 0.5 * j, 0.8660254037844386 * j};
    const double* coefficients = maps.coefficients + 2 * Index(key >> 48) * maps.terms;
    Point value{0, 0}, slope{0, 0};
    for (int k = maps.terms - 1; k >= 0; --k) {
        slope = {slope.x * w.x - slope.y * w.y + value.x, slope.x * w.y + slope.y * w.x + value.y};
        value = {value.x * w.x - value.y * w.y + coefficients[2 * k],
                 value.x * w.y + value.y * w.x + coefficients[2 * k + 1]};
    }
    return {value, length({float(slope.x), float(slope.y)})};
}

// Sites in order of their keys.
struct Sites {
    const Key* keys;
    Index count;
};
#define SITES \
    Sites { site_keys, sites }

// Finds keys that rise along a row.
struct Cursor {
    Sites sites;
    Index at = 0;
    DEVICE Cursor(const Sites& all, Key first) : sites(all) {
        for (Index left = sites.count; left > 0; left /= 2)
            if (sites.keys[at + (left - 1) / 2] < first) at += (left + 1) / 2;
    }
    // The site that has this key, or -1.
    DEVICE Index find(Key key) {
        while (at < sites.count && sites.keys[at] < key)
            ++at;
        return at < sites.count && sites.keys[at] == key ? at : -1;
    }
};

// A piece is one of the field's cells with a grain. The pieces of a cell are adjacent.
struct Pieces {
    const int* rows;  // (count, 3): the cell, the grain, and how many rows of sites cross the pieces up to this one
    const double* corners;  // (count, 3, 2): in i and j
    int count;
    DEVICE int cell(Index piece) const { return rows[3 * piece]; }
    DEVICE int grain(Index piece) const { return rows[3 * piece + 1]; }
    DEVICE int runs_to(Index piece) const { return piece < 0 ? 0 : rows[3 * piece + 2]; }
};
#define PIECE_ARGS const int *piece_rows, const double *piece_corners, int piece_count
#define PIECES \
    Pieces { piece_rows, piece_corners, piece_count }

struct Run {
    Key first;
    int piece, length;
};

// The sites of one row in one piece.
DEVICE Run scan_piece(const Pieces& pieces, Index run) {
    Index piece = 0;
    for (Index left = pieces.count; left > 0; left /= 2)
        if (pieces.runs_to(piece + (left - 1) / 2) <= run) piece += (left + 1) / 2;
    const Point p[3] = {point_at(pieces.corners, 3 * piece), point_at(pieces.corners, 3 * piece + 1),
                        point_at(pieces.corners, 3 * piece + 2)};
    const Index row = round_up(lesser(p[0].y, lesser(p[1].y, p[2].y))) + run - pieces.runs_to(piece - 1);
    // Half-open spans, computed alike from both sides of an edge, give each site to one piece.
    double left = 1e300;
    double right = -1e300;
    UNROLL
    for (int k = 0; k < 3; ++k) {
        Point a = p[k];
        Point b = p[(k + 1) % 3];
        if (a.y > b.y) {
            Point swap = a;
            a = b;
            b = swap;
        }
        if (a.y > row || b.y <= row) continue;
        const double x = a.x + (b.x - a.x) * ((row - a.y) / (b.y - a.y));
        left = lesser(left, x);
        right = greater(right, x);
    }
    const int length = int(round_up(right) - round_up(left));
    return {length ? site_key(pieces.grain(piece), round_up(left), row) : NO_SITE, int(piece), length};
}

struct Claims {
    const float* tolerance;   // of each grain's size
    const double* anchors;    // (n, 2, 2): segments
    const int* anchor_start;  // (grains + 1)
    const int* cell_pieces;   // the first of each of the field's cells, or the number of pieces
};

DEVICE float anchor_distance(const Claims& claims, int grain, Point p) {
    float least = 1e30f;
    for (int k = claims.anchor_start[grain]; k < claims.anchor_start[grain + 1]; ++k) {
        const Point start = point_at(claims.anchors, 2 * k);
        const Vec side = point_at(claims.anchors, 2 * k + 1) - start;
        const Vec d = p - start;
        const Vec gap = d - side * clamped(dot(d, side) / greater(dot(side, side), 1e-30f), 0.0f, 1.0f);
        least = lesser(least, dot(gap, gap));
    }
    return root(least);
}

// Half of how much nearer p is to this piece's anchors than to those of the cell's other pieces.
DEVICE float lead_at(const Claims& claims, const Pieces& pieces, int piece, Point p) {
    float rival = 1e30f;
    for (int step = -1; step <= 1; step += 2) {
        for (int other = piece + step; other >= 0 && other < pieces.count && pieces.cell(other) == pieces.cell(piece);
             other += step) {
            rival = lesser(rival, anchor_distance(claims, pieces.grain(other), p));
        }
    }
    return rival < 1e30f ? 0.5f * (rival - anchor_distance(claims, pieces.grain(piece), p)) : rival;
}

// The piece that a grain has in a cell, or -1.
DEVICE int piece_in(const Claims& claims, const Pieces& pieces, int cell, int grain) {
    for (int piece = claims.cell_pieces[cell]; piece < pieces.count && pieces.cell(piece) == cell; ++piece)
        if (pieces.grain(piece) == grain) return piece;
    return -1;
}

// The field's cell that holds a site, or -1 if the site gets no bubble.
DEVICE int site_hint(const Site& site, const Claims& claims, const Pieces& pieces, int piece,
                     const BackgroundMesh& field, const Hash& hash, const Bubbles& rim) {
    int hint = pieces.cell(piece);
    Circle size;
    if (!look_up(field, site.at, hint, size)) return -1;
    // A map bends a piece's sides, in a fine mesh by many sizes. The cell that a site really lies in decides whose it
    // is.
    if (hint != pieces.cell(piece)) piece = piece_in(claims, pieces, hint, pieces.grain(piece));
    if (piece < 0 || lead_at(claims, pieces, piece, site.at) < SEAM * site.spacing) return -1;
    if (!(magnitude(site.spacing - size.h) <= (claims.tolerance[pieces.grain(piece)] + STRAIN) * size.h)) return -1;
    return has_room(hash, rim, site.at, size.h, Index(1) << 31) ? hint : -1;
}

// Flag the bubbles of a run that lack one of their six neighbours.
DEVICE void flag_exposed_in(const Sites& sites, const int* hints, Index begin, Index end, Flag* flags) {
    if (begin == end) return;
    Cursor above(sites, sites.keys[begin] + ROW - 1), below(sites, sites.keys[begin] - ROW);
    auto filled = [&](Index n) { return n >= 0 && hints[n] >= 0; };
    auto beside = [&](Index n, Key key) { return n >= 0 && n < sites.count && sites.keys[n] == key && hints[n] >= 0; };
    for (Index n = begin; n < end; ++n) {
        const Key key = sites.keys[n];
        const bool surrounded = beside(n - 1, key - 1) && beside(n + 1, key + 1) && filled(above.find(key + ROW - 1)) &&
                                filled(above.find(key + ROW)) && filled(below.find(key - ROW)) &&
                                filled(below.find(key - ROW + 1));
        flags[n] = hints[n] >= 0 && !surrounded;
    }
}

// In one row around an exposed site, raise each site's nearness to `rings` less its steps from there.
DEVICE void activate_row(const Sites& sites, Key centre, int up, int rings, int* nearness) {
    const Key level = centre + up * Index(ROW);
    const int first = 1 - rings - lesser(up, 0);
    const int last = rings - 1 - greater(up, 0);
    for (Index n = Cursor(sites, level + first).at; n < sites.count && sites.keys[n] <= level + last; ++n) {
        const int along = int(sites.keys[n] - level);
        atomic_raise(nearness + n, rings - (magnitude(along) + magnitude(up) + magnitude(along + up)) / 2);
    }
}

DEVICE void write_site(const Maps& maps, const BackgroundMesh& field, Key key, int& hint, const Bubbles& out, Index i) {
    const Point at = site_of(maps, key).at;
    Circle size;
    look_up(field, at, hint, size);
    store(out.xy, i, at);
    out.size[i] = size.h;
    out.hint[i] = hint;
}

// The implicit nodes: each run's first key, and how many implicit nodes there are up to its end.
struct Runs {
    const Key* keys;
    const int* ends;
    Index count;
};
#define RUN_ARGS const Key *run_keys, const int *run_ends, Index runs
#define RUNS \
    Runs { run_keys, run_ends, runs }

// The implicit node that has this key, or -1. `run` is moved on to the last run that starts at the key or before it.
DEVICE Index find_implicit_node(const Runs& runs, Index& run, Key key) {
    while (run + 1 < runs.count && runs.keys[run + 1] <= key)
        ++run;
    const Index start = run_start(runs.ends, run);
    const Key offset = key - runs.keys[run];
    return offset < Key(runs.ends[run] - start) ? start + Index(offset) : -1;
}

// Call visit(a, b, c) for the triangles of three implicit nodes that stand on those of a run.
template <class Visit>
DEVICE void for_each_lattice_cell(const Runs& runs, Index run, Visit visit) {
    Key key = runs.keys[run];
    Index level = run;
    Index above = Cursor({runs.keys, runs.count}, key + ROW).at - 1;
    Index left = find_implicit_node(runs, above, key + ROW - 1);
    for (Index n = run_start(runs.ends, run); n < runs.ends[run]; ++n, ++key) {
        const Index right = find_implicit_node(runs, above, key + ROW);
        if (right >= 0 && left >= 0) visit(n, right, left);
        if (right >= 0 && find_implicit_node(runs, level, key + 1) >= 0) visit(n, n + 1, right);
        left = right;
    }
}
