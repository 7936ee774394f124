// Local repair, in three launches: a block opens each patch, one tries each edit on it, and one keeps the best.
// Edits change only the triangles at inner bubbles, so the held ring's triangles stay as they are.
#pragma once
#include "patch.cuh"

constexpr int TRIALS = 5;  // in one try
constexpr Index SCRATCH_WORDS = 1250;
constexpr float NOT_BETTER = 1e38f;
constexpr float NOT_OFFERED = 9;

// Between launches, each patch has a row of scratch memory for this, and then a row for each trial's Patch.
template <class Size>
struct Opened {
    Patch<Size> patch;
    Reach reach;
    int tried;
    bool fits;
};
static_assert(sizeof(Opened<Ellipse>) <= SCRATCH_WORDS * sizeof(Key));
template <class T>
DEVICE T& scratch_row(Key* scratch, Index row) {
    return *reinterpret_cast<T*>(scratch + row * SCRATCH_WORDS);
}

union Benches {
    Bench<Circle> circles;
    Bench<Ellipse> ellipses;
};
#define ON_BENCH(function, ...) \
    (tensor ? function(benches.ellipses, __VA_ARGS__) : function(benches.circles, __VA_ARGS__))

template <class Size>
DEVICE void open_patch(Bench<Size>& bench, Reach& reach, const Bubbles& bubbles, const CornerTable& mesh,
                       const Curves& curves, const Weights& weights, const Flag* tries, int seed, Key* scratch) {
    Opened<Size>& opened = scratch_row<Opened<Size>>(scratch, 0);
    Patch<Size>& patch = bench.patch;
    each_lane(Reach::SLOTS, [&](int slot) { reach.places[slot] = 0; });
    one_lane([&] {
        opened.fits = bench.answer = reach.collect(mesh, seed);
        opened.tried = lesser(tries[reach.node[0]], lesser(tries[reach.node[1]], tries[reach.node[2]]));
        patch.node_count = reach.nodes;
        patch.cell_count = reach.cells;
        patch.inner = reach.inner;
        patch.loose = reach.loose;
        patch.added = 0;
    });
    if (!bench.answer) return;
    each_lane(reach.nodes, [&](int k) { copy_bubble<PLANE>(bubbles, reach.node[k], patch.bubbles(), k, Size::WIDTH); });
    each_lane(3 * (reach.cells + 2 * SPARES), [&](int c) {
        const Index at = c < 3 * reach.cells ? 3 * Index(reach.cell[c / 3]) + c % 3 : -1;
        patch.cells[c] = at < 0 ? -1 : reach.place(mesh.cells[at]);
        patch.constraints[c] = at < 0 ? -1 : mesh.constraints[at];
    });
    one_lane([&] { patch.link(); });
    bench.form_batches();
    bench.relax(curves, weights, false, 3);
    bench.weigh(weights);
    copy_by_lanes(opened.patch, patch);
    copy_by_lanes(opened.reach, reach);
}

// Make the edit, given as 4 * side + kind, if it keeps the patch valid.
template <class Size>
DEVICE_CALL bool make_edit(Patch<Size>& patch, const Curves& curves, int code) {
    const Bubbles bubbles = patch.bubbles();
    const CornerTable mesh = patch.mesh();
    const int side = code / 4;
    const int twin = mesh.twin(side);
    const int a = mesh.cells[side];
    const int b = mesh.ahead(side);
    Edit chosen{code % 4, side, twin};
    if (chosen.kind == FLIP && flip_gain<Size>(bubbles, mesh, Weights{}, side, twin) <= -FLAT) return false;
    if (chosen.kind == SPLIT && !can_split<Size>(bubbles, mesh, curves, side, twin)) return false;
    if (chosen.kind == COLLAPSE) {
        auto can = [&](int v, int into) {
            return (v < patch.inner || v >= patch.node_count) && can_collapse<Size>(bubbles, mesh, v, into, 3);
        };
        if (can(a, b))
            chosen = {COLLAPSE, a, b};
        else if (can(b, a))
            chosen = {COLLAPSE, b, a};
        else
            return false;
    }
    patch.edit(curves, chosen);
    return true;
}

// The edit that has this rank, by how long or short its side is; -1 if there are too few. `noise` shuffles the ranking.
template <class Size>
DEVICE int ranked_edit(const Bench<Size>& bench, int rank, float noise, unsigned salt) {
    float promise[TRIALS];
    int code[TRIALS];
    for (int k = 0; k < TRIALS; ++k)
        promise[k] = -NOT_OFFERED, code[k] = -1;
    for (int c = 0; c < bench.patch.corners(); ++c) {
        const float error = bench.values[c];
        if (error == NOT_OFFERED) continue;
        for (int kind = bench.patch.constraints[c] < 0 ? FLIP : SPLIT; kind <= COLLAPSE; ++kind) {
            const float offered = (kind == COLLAPSE ? -error : error) + noise * uniform(4 * c + kind, salt);
            int k = rank;
            if (offered <= promise[k]) continue;
            for (; k > 0 && offered > promise[k - 1]; --k)
                promise[k] = promise[k - 1], code[k] = code[k - 1];
            promise[k] = offered;
            code[k] = 4 * c + kind;
        }
    }
    return code[rank];
}

// Make an edit at one of the first `count` bubbles, and let its neighbours settle. Returns whether it could be made.
template <class Size>
DEVICE_CALL bool attempt(Bench<Size>& bench, const Curves& curves, const Weights& weights, int count, int rank,
                         float noise, unsigned salt) {
    Patch<Size>& patch = bench.patch;
    each_lane(patch.corners(), [&](int c) {
        const int a = patch.cells[c];
        const int b = patch.mesh().ahead(c);
        const bool offered = a >= 0 && lesser(a, b) < count && (a < b || patch.constraints[c] >= 0);
        bench.values[c] =
            offered ? lesser(stretch(node_of<Size>(patch.bubbles(), a), node_of<Size>(patch.bubbles(), b)) - 1, 1.0f)
                    : NOT_OFFERED;
    });
    one_lane([&] {
        const int code = ranked_edit(bench, rank, noise, salt);
        bench.answer = code >= 0 && make_edit(patch, curves, code);
    });
    if (!bench.answer) return false;
    bench.form_batches();
    bench.relax(curves, weights, true, 2);
    bench.untangle(curves, weights);
    return true;
}

// Later tries at a place look wider and rank more at random, and then make two edits at once.
template <class Size>
DEVICE bool improves(Bench<Size>& bench, const Curves& curves, const Weights& weights, const Opened<Size>& opened,
                     int trial, unsigned salt) {
    const int tried = opened.tried + trial / TRIALS;
    const int rank = trial % TRIALS;
    Patch<Size>& patch = bench.patch;
    copy_by_lanes(patch, opened.patch);
    if (!attempt(bench, curves, weights, tried < 2 ? 3 : patch.inner, rank, tried ? 0.2f + 0.03f * tried : 0.0f,
                 salt + trial - rank)) {
        return false;
    }
    if (tried >= 2 && (rank % 2 == 0 || tried >= 8))
        attempt(bench, curves, weights, patch.inner, 0, 0.2f + 0.02f * tried, ~salt + trial);
    bench.relax(curves, weights, false, 2);
    bench.untangle(curves, weights);
    bench.weigh(weights);
    if (patch.energy > 8 * opened.patch.energy) return false;  // too far behind to catch up
    bench.relax(curves, weights, false, 4);
    bench.weigh(weights);
    return patch.energy < opened.patch.energy;
}

template <class Size>
DEVICE void try_edit(Bench<Size>& bench, const Curves& curves, const Weights& weights, int trial, unsigned salt,
                     Key* scratch) {
    const Opened<Size>& opened = scratch_row<Opened<Size>>(scratch, 0);
    Patch<Size>& result = scratch_row<Patch<Size>>(scratch, 1 + trial);
    if (opened.fits && improves(bench, curves, weights, opened, trial, salt))
        copy_by_lanes(result, bench.patch);
    else
        one_lane([&] { result.energy = NOT_BETTER; });
}

// Where a repair's results go. It takes SPARES bubbles from `spare`, and twice as many triangles from `spare_cell`.
struct Outcome {
    int spare;
    Index spare_cell;
    int* dirty;
    int now;
    Flag* tries;
    float* badness;
};

template <class Size>
DEVICE void save_patch(Patch<Size>& patch, const Reach& reach, const Bubbles& bubbles, const CornerTable& mesh,
                       const Goals& goals, const Outcome& out) {
    auto node_at = [&](int v) { return v < patch.node_count ? reach.node[v] : out.spare + v - patch.node_count; };
    auto corner_at = [&](int c) {
        return 3 * (c / 3 < patch.cell_count ? reach.cell[c / 3] : out.spare_cell + c / 3 - patch.cell_count) + c % 3;
    };
    each_lane(patch.corners(), [&](int c) {
        mesh.cells[corner_at(c)] = patch.cells[c] < 0 ? -1 : node_at(patch.cells[c]);
        mesh.constraints[corner_at(c)] = patch.constraints[c];
    });
    each_lane(patch.node_count + patch.added, [&](int k) {
        const int v = node_at(k);
        atomic_exchange(out.dirty + v, out.now);  // a held bubble may be in two patches
        if (k >= patch.loose && k < patch.node_count) return;
        copy_bubble<PLANE>(patch.bubbles(), k, bubbles, v, Size::WIDTH);
        mesh.first[v] = -1;
        FOR_CORNERS(c, patch.mesh(), k) {
            mesh.next[corner_at(c)] = mesh.first[v];
            mesh.first[v] = int(corner_at(c));
        }
        sort_corners_of(mesh, v);
    });
    each_lane(patch.corners() / 3, [&](int t) {
        out.badness[corner_at(3 * t) / 3] = rating<Size>(bubbles, mesh.cells + corner_at(3 * t), goals);
    });
}

template <class Size>
DEVICE void close_patch(Bench<Size>& bench, const Bubbles& bubbles, const CornerTable& mesh, const Curves& curves,
                        const Weights& weights, const Goals& goals, const Outcome& out, int seed, int trials,
                        Key* scratch) {
    const Opened<Size>& opened = scratch_row<Opened<Size>>(scratch, 0);
    one_lane([&] {
        for (int k = 0; k < 3; ++k) {
            Flag& tries = out.tries[mesh.cells[3 * Index(seed) + k]];
            tries = Flag(greater<int>(tries, opened.tried + trials / TRIALS));
        }
        out.badness[seed] = 0;
    });
    if (!opened.fits) return;
    const Patch<Size>* best = &opened.patch;
    for (int trial = 0; trial < trials; ++trial)
        if (const auto& result = scratch_row<Patch<Size>>(scratch, 1 + trial); result.energy < best->energy)
            best = &result;
    copy_by_lanes(bench.patch, *best);
    if (best != &opened.patch) {
        bench.form_batches();
        bench.relax(curves, weights, false, 4);
    }
    save_patch(bench.patch, opened.reach, bubbles, mesh, goals, out);
}
