// A private copy of a repair's surroundings, and what a block of lanes can do to it.
#pragma once
#include "edits.cuh"
#include "polish.cuh"
#include "reach.cuh"

constexpr int BATCH_ROOM = 12;     // bubbles that move at once, with a lane for each of their triangles
constexpr int MOST_BATCHES = 16;   // a crystal needs three or four
constexpr float OVERSHOOT = 1.3f;  // of its Newton step, for a bubble whose neighbours hold still

template <class Size>
struct Patch {
    double xy[2 * PATCH_NODES], along[PATCH_NODES];
    float size[Size::WIDTH * PATCH_NODES];
    int hint[PATCH_NODES], classification[PATCH_NODES], first[PATCH_NODES];
    int cells[3 * PATCH_CELLS], constraints[3 * PATCH_CELLS], next[3 * PATCH_CELLS];
    int node_count, cell_count, inner, loose, added;
    float energy;

    DEVICE Bubbles bubbles() { return {xy, size, hint, classification, along}; }
    DEVICE CornerTable mesh() { return {cells, constraints, first, next}; }
    DEVICE int corners() const { return 3 * (cell_count + 2 * added); }

    DEVICE_CALL void link() {
        for (int v = 0; v < node_count + added; ++v)
            first[v] = -1;
        for (int c = corners() - 1; c >= 0; --c) {
            if (const int v = cells[c]; v >= 0) {
                next[c] = first[v];
                first[v] = c;
            }
        }
    }
    DEVICE void edit(const Curves& curves, Edit chosen) {
        apply_edit<Size>(bubbles(), mesh(), curves, chosen, node_count + added, cell_count + 2 * added);
        added += chosen.kind == SPLIT;
        link();
    }
};

// The bubbles that may move, in batches that hold no two neighbours: the added ones, and then ring by ring.
struct Batches {
    Flag member[MOST_BATCHES][BATCH_ROOM], members[MOST_BATCHES], inner_members[MOST_BATCHES];
    int count;

    template <class Size>
    DEVICE_CALL void form(Patch<Size>& patch, unsigned* barred) {
        for (int v = 0; v < patch.node_count + patch.added; ++v)
            barred[v] = 0;
        const CornerTable mesh = patch.mesh();
        unsigned full = 0;
        count = 0;
        for (int k = -patch.added; k < patch.loose; ++k) {
            const int v = k < 0 ? patch.node_count - 1 - k : k;
            if (!mobile(patch.classification[v])) continue;
            int batch = 0;
            while ((barred[v] | full) >> batch & 1)
                ++batch;
            if (batch == MOST_BATCHES) continue;
            if (batch == count) members[count] = inner_members[count] = 0, ++count;
            member[batch][members[batch]++] = Flag(v);
            inner_members[batch] += k < patch.inner;
            full |= unsigned(members[batch] == BATCH_ROOM) << batch;
            FOR_CORNERS(c, mesh, v) {
                barred[mesh.ahead(c)] |= 1u << batch;
                barred[mesh.behind(c)] |= 1u << batch;
            }
        }
    }
};

// A block's shared memory. Every lane calls each of these methods.
template <class Size>
struct Bench {
    Patch<Size> patch;
    Batches batches;
    union {
        struct {
            Fan<Size> fans[BATCH_ROOM];
            Pulls pulls[BATCH_ROOM];
            bool whole[BATCH_ROOM];
        } moving;
        float values[3 * PATCH_CELLS];
        unsigned barred[PATCH_NODES];
        Edit flips[PATCH_NODES];
    };
    bool answer;

    DEVICE void form_batches() {
        one_lane([&] { batches.form(patch, barred); });
    }

    DEVICE_CALL void relax(const Curves& curves, const Weights weights, bool inner_only, int sweeps) {
        const Bubbles bubbles = patch.bubbles();
        const CornerTable mesh = patch.mesh();
        for (int turn = 0; turn < sweeps * batches.count; ++turn) {
            const int batch = turn % batches.count;
            const int count = inner_only ? batches.inner_members[batch] : batches.members[batch];
            const Flag* member = batches.member[batch];
            each_lane(count, [&](int n) { moving.whole[n] = moving.fans[n].gather(bubbles, mesh, member[n]); });
            each_lane_of_rows<LANES>(count, [&](int n, int k) { moving.pulls[n].find(moving.fans[n], k, weights); });
            each_lane(count, [&](int n) {
                Vec step;
                if (moving.whole[n]) {
                    store(patch.xy, member[n],
                          step_downhill(bubbles, curves, member[n], moving.fans[n], moving.pulls[n].total({}),
                                        OVERSHOOT, {0, 0}, step));
                }
            });
        }
    }

    // Make the flips at inner bubbles that lower the energy.
    DEVICE_CALL void untangle(const Curves& curves, const Weights weights) {
        auto best_at = [&](int v) {
            float gain;
            return best_flip<Size>(patch.bubbles(), patch.mesh(), weights, v, 0, gain);
        };
        each_lane(patch.inner, [&](int v) { flips[v] = best_at(v); });
        one_lane([&] {
            bool changed = false;
            for (int v = 0; v < patch.inner; ++v) {
                const Edit found = changed && flips[v].kind != NO_EDIT ? best_at(v) : flips[v];
                if (found.kind != NO_EDIT) patch.edit(curves, found), changed = true;
            }
            if (changed) batches.form(patch, barred);
        });
    }

    DEVICE_CALL void weigh(const Weights weights) {
        const int count = patch.corners() / 3;
        each_lane(count, [&](int t) {
            values[t] = patch.cells[3 * t] < 0 ? 0
                                               : cell_energy<Size>(patch.bubbles(), patch.cells + 3 * t,
                                                                   patch.constraints + 3 * t, weights);
        });
        one_lane([&] {
            float total = 0;
            for (int t = 0; t < count; ++t)
                total += values[t];
            patch.energy = total;
        });
    }
};
