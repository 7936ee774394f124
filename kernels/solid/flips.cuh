// Flips: a cell's face or edge goes, and the cells around it become a cone from one of their bubbles.
#pragma once
#include "plans.cuh"

constexpr float LEAST_SHARE = 1e-3f;  // of the energy, that an edit must gain

// The cells around an edge, if there are at most `most`. Returns how many walls they have at it, or -1 if they cannot go.
DEVICE int gather_ring(const Bulk& bulk, const Plan& plan, int v, int u, int most) {
    int walls = 0, open = 0;
    plan.count() = 0;
    FOR_CORNERS(c, bulk, v) if (bulk.has(c / 4, u)) {
        if (plan.count() == most) return -1;
        plan.cell(plan.count()++) = c / 4;
        for (int k = 1; k < 4; ++k) if (bulk.cells[c ^ k] != u) {
            if (bulk.walls[c ^ k] >= 0) ++walls;
            else open ^= bulk.cells[c] ^ bulk.cells[c ^ 1] ^ bulk.cells[c ^ 2] ^ bulk.cells[c ^ 3] ^ v ^ u ^ bulk.cells[c ^ k] ^ 1 << 30;
        }
    }
    return open ? -1 : walls;  // an inner face comes twice, and cancels, unless the crystal lies beyond it
}

DEVICE float cavity_energy(const Bulk& bulk, const Target& target, const Plan& plan) {
    float sum = 0;
    for (int n = 0; n < plan.count(); ++n) sum += energy_of(bulk, target.sharp, plan.cell(n));
    return sum;
}

struct Choice { Plan plan; double* spot; float gain; };

// `removed`: the nodes of the face or the edge that goes. The bases are the faces opposite those, but for the apex's own.
DEVICE_CALL void offer_flip(const Bulk& bulk, const Target& target, const Plan& plan, float old, const int* removed, Choice& best) {
    const int own = plan.row[PLAN_APEX];
    const Apex apex{bulk.at(own), bulk.track[own], bulk.home[own]};
    const float least = greater(best.gain, LEAST_SHARE * old);
    float gain = old - target.worth * plan.count();
    for (int n = 0; n < plan.count(); ++n) if (!bulk.has(plan.cell(n), own)) for (int c = 4 * plan.cell(n); c < 4 * plan.cell(n) + 4; ++c) {
        if (bulk.cells[c] != removed[0] && bulk.cells[c] != removed[1] && bulk.cells[c] != removed[2]) continue;
        const float energy = energy_between(bulk, target.sharp, apex.at, 1 / bulk.size[own], bulk.face_node(c, 0), bulk.face_node(c, 1), bulk.face_node(c, 2));
        if (energy >= INVALID || energy > 2 * old) return;
        gain -= energy - target.worth;
    }
    if (gain <= least || (plan.row[PLAN_EDGE] >= 0 && !has_sound_walls(bulk, plan, apex, bulk.size[own]))) return;
    best.gain = gain;
    best.plan.take(plan, apex, gain, best.spot);
}

// The third nodes of the walls at an edge: two, if it lies within a patch.
DEVICE bool find_wings(const Bulk& bulk, const Plan& plan, int v, int u, int* wings) {
    bool only_two = true;
    wings[0] = wings[1] = -1;
    each_face(plan, [&](int c) {
        for (int k = 0; k < 3 && plan.is_remade(bulk, c); ++k) {
            const int w = bulk.face_node(c, k);
            if (w == v || w == u || w == wings[0] || w == wings[1]) continue;
            only_two = only_two && wings[1] < 0;
            wings[wings[0] >= 0] = w;
        }
    });
    return only_two && wings[1] >= 0;
}

DEVICE void plan_flip(const Bulk& bulk, const Target& target, int t, Choice best) {
    int row[PLAN_CELLS + LARGEST_RING];
    const Plan plan{row};
    best.plan.count() = 0;
    for (int c = 4 * t; c < 4 * t + 4; ++c) {
        const int other = bulk.walls[c] < 0 ? bulk.opposite(c) : -1, face[3] = {bulk.face_node(c, 0), bulk.face_node(c, 1), bulk.face_node(c, 2)};
        if (other < 0) continue;
        plan.count() = 2; plan.cell(0) = t; plan.cell(1) = other / 4;
        plan.set(bulk.cells[c], -1, -1);
        offer_flip(bulk, target, plan, cavity_energy(bulk, target, plan), face, best);
    }
    for (int i = 0; i < 3; ++i) for (int j = i + 1; j < 4; ++j) {
        const int v = bulk.node(t, i), u = bulk.node(t, j), edge[3] = {v, u, u}, walls = gather_ring(bulk, plan, v, u, LARGEST_RING);
        if (walls < 0 || (!walls && plan.count() == LARGEST_RING)) continue;
        int apexes[2];
        plan.set(-1, walls ? v : -1, walls ? u : -1);
        if (!walls) { for (int k = 0, n = 0; k < 4; ++k) if (k != i && k != j) apexes[n++] = bulk.node(t, k); }
        else if (bulk.may_be_crease(v, u) || !find_wings(bulk, plan, v, u, apexes) || bulk.share_wall(apexes[0], apexes[1])) continue;
        const float old = cavity_energy(bulk, target, plan);
        for (int n = 0; n < (plan.count() > 3 - (walls > 0) ? 2 : 1); ++n) {
            row[PLAN_APEX] = apexes[n];
            offer_flip(bulk, target, plan, old, edge, best);
        }
    }
}
