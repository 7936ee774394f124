// Local repair: try edits around one bad triangle on a private copy, and keep the best if it lowers the energy.
#pragma once
#include "edits.cuh"
#include "hash.cuh"
#include "polish.cuh"

constexpr int PATCH_NODES = 80, PATCH_CELLS = 128;  // a crystal needs 48 and 73
constexpr int SPARES = 2;                           // bubbles that one repair may add
constexpr int TRIALS = 5;
// Room for three patches. On the stack, a GPU's driver would set that aside for every thread that the card can hold.
constexpr Index SCRATCH_WORDS = 3200;

// The bubbles within three sides of a triangle, ring by ring. The last ring is held still.
struct Reach {
    int node[PATCH_NODES], cell[PATCH_CELLS];
    int nodes = 0, cells = 0, inner = 0, loose = 0;  // `inner` may be edited; `loose` may move

    DEVICE int place(int v) const {
        for (int k = nodes - 1; k >= 0; --k) if (node[k] == v) return k;
        return -1;
    }
    DEVICE_CALL bool collect(const Web& web, int seed) {
        for (int k = 0; k < 3; ++k) node[nodes++] = web.cells[3 * Index(seed) + k];
        for (int ring = 0; ring < 3; ++ring) {
            inner = loose;
            for (const int stop = nodes; loose < stop; ++loose)
                FOR_CORNERS(c, web, node[loose]) {
                    bool seen = false;
                    for (int k = 0; k < 2; ++k) {
                        const int other = k ? web.behind(c) : web.ahead(c), at = place(other);
                        if (at >= 0) seen |= at < loose;
                        else if (nodes == PATCH_NODES - SPARES) return false;
                        else node[nodes++] = other;
                    }
                    if (seen) continue;
                    if (cells == PATCH_CELLS - 2 * SPARES) return false;
                    cell[cells++] = c / 3;
                }
        }
        return true;
    }
};

template <class Size> struct Patch {
    double xy[2 * PATCH_NODES], along[PATCH_NODES];
    float size[Size::WIDTH * PATCH_NODES];
    int home[PATCH_NODES], track[PATCH_NODES], first[PATCH_NODES];
    int cells[3 * PATCH_CELLS], walls[3 * PATCH_CELLS], next[3 * PATCH_CELLS];
    int node_count, cell_count, inner, loose, added;

    DEVICE void assign(const Patch& other) { copy_bytes(this, &other, sizeof(Patch)); }
    DEVICE Bubbles bubbles() { return {xy, size, home, track, along}; }
    DEVICE Web web() { return {cells, walls, first, next}; }

    DEVICE void load(const Bubbles& all, const Web& whole, const Reach& reach) {
        node_count = reach.nodes; cell_count = reach.cells; inner = reach.inner; loose = reach.loose; added = 0;
        for (int k = 0; k < node_count; ++k) copy_bubble<Size>(all, reach.node[k], bubbles(), k);
        for (int c = 0; c < 3 * cell_count; ++c) {
            cells[c] = reach.place(whole.cells[3 * Index(reach.cell[c / 3]) + c % 3]);
            walls[c] = whole.walls[3 * Index(reach.cell[c / 3]) + c % 3];
        }
        for (int t = cell_count; t < cell_count + 2 * SPARES; ++t) clear_cell(web(), t);
        link();
    }
    DEVICE void save(const Bubbles& all, const Web& whole, const Reach& reach, int spare, Index spare_cell) {
        for (int k = 0; k < loose; ++k) copy_bubble<Size>(bubbles(), k, all, reach.node[k]);
        for (int k = 0; k < added; ++k) copy_bubble<Size>(bubbles(), node_count + k, all, spare + k);
        for (int c = 0; c < 3 * (cell_count + 2 * added); ++c) {
            const Index at = 3 * (c / 3 < cell_count ? reach.cell[c / 3] : spare_cell + c / 3 - cell_count) + c % 3;
            whole.cells[at] = cells[c] < 0 ? -1 : cells[c] < node_count ? reach.node[cells[c]] : spare + cells[c] - node_count;
            whole.walls[at] = walls[c];
        }
    }
    DEVICE_CALL void link() {
        for (int v = 0; v < node_count + added; ++v) first[v] = -1;
        for (int c = 3 * (cell_count + 2 * added) - 1; c >= 0; --c)
            if (cells[c] >= 0) { next[c] = first[cells[c]]; first[cells[c]] = c; }
    }
    DEVICE void edit(const Curves& curves, Edit chosen) {
        apply_edit<Size>(bubbles(), web(), curves, chosen, node_count + added, cell_count + 2 * added);
        added += chosen.kind == SPLIT;
        link();
    }
    // Sweep over the added bubbles and the first `count`.
    DEVICE_CALL void relax(const Curves& curves, const Weights& weights, int count, int sweeps) {
        for (int sweep = 0; sweep < sweeps; ++sweep)
            for (int k = -added; k < count; ++k) {
                const int v = k < 0 ? node_count - 1 - k : k;
                Vec still{0, 0};
                store(xy, v, polish_bubble<Size>(bubbles(), web(), curves, weights, v, 1.3f, still));
            }
    }
    DEVICE_CALL void untangle(const Curves& curves, const Weights& weights) {
        for (int v = 0; v < inner; ++v) {
            float gain;
            const Edit found = best_flip<Size>(bubbles(), web(), weights, v, 0, gain);
            if (found.kind != NO_EDIT) edit(curves, found);
        }
    }
    DEVICE_CALL float energy(const Weights& weights) {
        float total = 0;
        for (int t = 0; t < cell_count + 2 * added; ++t)
            if (cells[3 * t] >= 0) total += cell_energy<Size>(bubbles(), cells + 3 * t, walls + 3 * t, weights);
        return total;
    }
    // The most promising edits at the first `count` bubbles, as 4 * side + kind; `noise` shuffles the ranking.
    DEVICE_CALL Nearest<TRIALS> rank(int count, float noise, unsigned salt) {
        Nearest<TRIALS> ranked;
        const Web w = web();
        for (int c = 0; c < 3 * (cell_count + 2 * added); ++c) {
            const int a = cells[c], b = w.ahead(c);
            if (a < 0 || lesser(a, b) >= count || (a > b && walls[c] < 0)) continue;
            const float error = stretch(node_of<Size>(bubbles(), a), node_of<Size>(bubbles(), b)) - 1;
            for (int kind = walls[c] < 0 ? FLIP : SPLIT; kind <= COLLAPSE; ++kind) {
                const float promise = clamped(kind == COLLAPSE ? -error : error, -1.0f, 1.0f);
                ranked.offer(4 - promise - noise * uniform(4 * c + kind, salt), 4 * c + kind);
            }
        }
        ranked.sort();
        return ranked;
    }
    DEVICE_CALL bool attempt(const Curves& curves, const Weights& weights, int code) {
        const int side = code / 4, twin = web().twin(side), a = cells[side], b = web().ahead(side);
        Edit chosen{code % 4, side, twin};
        if (chosen.kind == FLIP && flip_gain<Size>(bubbles(), web(), Weights{}, side, twin) <= -FLAT) return false;
        if (chosen.kind == SPLIT && !can_split<Size>(bubbles(), web(), curves, side, twin)) return false;
        if (chosen.kind == COLLAPSE) {
            auto can = [&](int v, int into) { return (v < loose || v >= node_count) && can_collapse<Size>(bubbles(), web(), v, into, 3); };
            if (can(a, b)) chosen = {COLLAPSE, a, b};
            else if (can(b, a)) chosen = {COLLAPSE, b, a};
            else return false;
        }
        edit(curves, chosen);
        relax(curves, weights, inner, 2);
        untangle(curves, weights);
        return true;
    }
};

// `tried` counts earlier repairs here: later ones rank more at random, and then try two edits at once.
template <class Size>
DEVICE void mend_around(const Bubbles& bubbles, const Web& web, const Curves& curves, const Weights& weights, const Reach& reach,
                        int tried, unsigned salt, int spare, Index spare_cell, Key* scratch) {
    static_assert(3 * sizeof(Patch<Size>) <= SCRATCH_WORDS * sizeof(Key));
    Patch<Size>* const copies = reinterpret_cast<Patch<Size>*>(scratch);
    Patch<Size> &start = copies[0], &best = copies[1], &trial = copies[2];
    start.load(bubbles, web, reach);
    start.relax(curves, weights, start.loose, 3);
    best.assign(start);
    float least = start.energy(weights);
    const auto ranked = start.rank(tried < 2 ? 3 : start.inner, tried ? 0.2f + 0.03f * tried : 0.0f, salt);
    bool improved = false;
    for (int k = 0; k < ranked.count; ++k) {
        trial.assign(start);
        if (!trial.attempt(curves, weights, ranked[k])) continue;
        if (tried >= 2 && (k % 2 == 0 || tried >= 8)) {
            const auto second = trial.rank(trial.inner, 0.2f + 0.02f * tried, salt + k + 1);
            if (second.count) trial.attempt(curves, weights, second[0]);
        }
        trial.relax(curves, weights, trial.loose, 2);
        trial.untangle(curves, weights);
        if (trial.energy(weights) > 8 * least) continue;  // too far behind to catch up
        trial.relax(curves, weights, trial.loose, 4);
        const float energy = trial.energy(weights);
        if (energy < least) { least = energy; best.assign(trial); improved = true; }
    }
    if (improved) best.relax(curves, weights, best.loose, 4);
    best.save(bubbles, web, reach, spare, spare_cell);
}
