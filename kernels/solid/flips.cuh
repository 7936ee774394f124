// Flips: a cell's face or edge goes, and the cells around it become a cone from one of their bubbles.
#pragma once
#include "plans.cuh"

constexpr float LEAST_SHARE = 1e-3f;   // of the energy, that an edit must gain
constexpr float LEAST_ENERGY = 0.75f;  // no cell has less, of either kind

// The cells around an edge, if there are at most `most`. Returns how many constraints they have at it, or -1 if they
// cannot go.
DEVICE int gather_ring(const VolumeMesh& mesh, const Cavity& plan, int v, int u, int most) {
    int constraints = 0;
    plan.count() = 0;
    FOR_CORNERS(c, mesh, v) {
        if (!mesh.has(c / 4, u)) continue;
        if (plan.count() == most) return -1;
        plan.cell(plan.count()++) = c / 4;
        for (int k = 1; k < 4; ++k) {
            if (mesh.cells[c ^ k] == u) continue;
            if (mesh.constraints[c ^ k] == UNLINKED) return -1;
            constraints += mesh.constraints[c ^ k] >= 0;
        }
    }
    return constraints;
}

constexpr int RING_STAYS = -1;
constexpr int RING_MEETS_CONSTRAINT = 1;

// The same for an inner edge of cell t, by turning round it from one of its faces. Each ring is left to its worst cell.
DEVICE int walk_ring(const VolumeMesh& mesh, const Cavity& plan, int face, int v, int u) {
    const int t = face / 4;
    plan.count() = 0;
    while (plan.count() < LARGEST_RING - 1) {
        plan.cell(plan.count()++) = face / 4;
        const int entered = mesh.opposite(face);
        if (entered < 0) return mesh.constraints[face] >= 0 ? RING_MEETS_CONSTRAINT : RING_STAYS;
        if (entered / 4 == t) return 0;
        if (mesh.energy[entered / 4] > mesh.energy[t]) return RING_STAYS;
        face = mesh.other_face_at(entered, v, u);
    }
    return RING_STAYS;
}

DEVICE float cavity_energy(const VolumeMesh& mesh, const Cavity& plan) {
    float sum = 0;
    for (int n = 0; n < plan.count(); ++n)
        sum += mesh.energy[plan.cell(n)];
    return sum;
}

struct Choice {
    Cavity plan;
    double* spot;
    float gain;
};

// From the apex to a bubble of the cavity that shares none of its cells with it.
DEVICE bool makes_long_edge(const VolumeMesh& mesh, const Objective& objective, const Cavity& plan) {
    const int own = plan.row[PLAN_APEX];
    bool is_long = false;
    each_face(plan, [&](int c) {
        bool is_joined = false;
        for (int n = 0; n < plan.count(); ++n)
            is_joined |= mesh.has(plan.cell(n), own) && mesh.has(plan.cell(n), mesh.cells[c]);
        is_long |= !is_joined && mesh.stretch(mesh.cells[c], mesh.at(own), mesh.gauge(own)) > objective.longest;
    });
    return is_long;
}

// `removed`: the nodes of the face or the edge that goes. The bases are the faces opposite those, but for the apex's
// own.
DEVICE_CALL void offer_flip(const VolumeMesh& mesh, const Objective& objective, const Cavity& plan, const int* removed,
                            Choice& best) {
    const int own = plan.row[PLAN_APEX];
    const Apex apex = apex_of(mesh, own);
    const Gauge gauge = mesh.gauge(own);
    const float old = cavity_energy(mesh, plan);
    const float least = greater(best.gain, LEAST_SHARE * old);
    int bases[2 * LARGEST_RING], count = 0;
    for (int n = 0; n < plan.count(); ++n) {
        if (mesh.has(plan.cell(n), own)) continue;
        UNROLL
        for (int c = 4 * plan.cell(n); c < 4 * plan.cell(n) + 4; ++c) {
            bases[count] = c;
            count += (mesh.cells[c] == removed[0]) | (mesh.cells[c] == removed[1]) | (mesh.cells[c] == removed[2]);
        }
    }
    float gain = old + objective.worth * (count - plan.count());
    for (int n = 0; n < count; ++n) {
        const float limit = gain - least - LEAST_ENERGY * (count - 1 - n);
        const float energy = energy_between(mesh, objective.sharp, apex.at, gauge, bases[n], limit);
        if (energy >= lesser(limit, INVALID)) return;
        gain -= energy;
    }
    if (plan.row[PLAN_EDGE] >= 0 && !has_sound_constraints(mesh, plan, apex, gauge)) return;
    if (mesh.stretched && old < objective.desperate * plan.count() && makes_long_edge(mesh, objective, plan)) return;
    best.gain = gain;
    best.plan.take(plan, apex, gain, best.spot);
}

// The third nodes of the constraints at an edge: two, if it lies within a patch.
DEVICE bool find_wings(const VolumeMesh& mesh, const Cavity& plan, int v, int u, int* wings) {
    bool only_two = true;
    wings[0] = wings[1] = -1;
    each_face(plan, [&](int c) {
        for (int k = 0; k < 3 && plan.is_remade(mesh, c); ++k) {
            const int w = mesh.face_node(c, k);
            if (w == v || w == u || w == wings[0] || w == wings[1]) continue;
            only_two = only_two && wings[1] < 0;
            wings[wings[0] >= 0] = w;
        }
    });
    return only_two && wings[1] >= 0;
}

// Two cells become three.
DEVICE void offer_face_flip(const VolumeMesh& mesh, const Objective& objective, const Cavity& plan, int c,
                            Choice& best) {
    const int other = mesh.opposite(c);
    if (other < 0 || mesh.energy[other / 4] > mesh.energy[c / 4]) return;
    const int face[3] = {mesh.face_node(c, 0), mesh.face_node(c, 1), mesh.face_node(c, 2)};
    plan.count() = 2;
    plan.cell(0) = c / 4;
    plan.cell(1) = other / 4;
    plan.set(mesh.cells[c], -1, -1);
    offer_flip(mesh, objective, plan, face, best);
}

// Three cells become two, or four become four. On a constraint, its two triangles at the edge flip too.
// `wings`: the cell's two corners that are not on the edge.
DEVICE void offer_edge_flips(const VolumeMesh& mesh, const Objective& objective, const Cavity& plan, int v, int u,
                             const int* wings, Choice& best) {
    const int edge[3] = {v, u, u};
    int apexes[2] = {mesh.cells[wings[0]], mesh.cells[wings[1]]};
    const int walked = walk_ring(mesh, plan, wings[0], v, u);
    if (walked == RING_STAYS) return;
    const bool on_constraint = walked == RING_MEETS_CONSTRAINT;
    plan.set(-1, on_constraint ? v : -1, on_constraint ? u : -1);
    if (on_constraint) {
        if (mesh.may_be_crease(v, u)) return;
        if (gather_ring(mesh, plan, v, u, LARGEST_RING) < 0) return;
        if (!find_wings(mesh, plan, v, u, apexes) || mesh.share_constraint(apexes[0], apexes[1])) return;
    }
    for (int n = 0; n < (plan.count() > 3 - on_constraint ? 2 : 1); ++n) {
        plan.row[PLAN_APEX] = apexes[n];
        offer_flip(mesh, objective, plan, edge, best);
    }
}

// The best flip at cell t.
DEVICE void plan_flip(const VolumeMesh& mesh, const Objective& objective, int t, Choice best) {
    int row[PLAN_CELLS + LARGEST_RING];
    const Cavity plan{row};
    best.plan.count() = 0;
    for (int c = 4 * t; c < 4 * t + 4; ++c)
        offer_face_flip(mesh, objective, plan, c, best);
    for (int edge = 0; edge < 6; ++edge) {
        const int wings[2] = {4 * t + edge_end(5 - edge, 0), 4 * t + edge_end(5 - edge, 1)};
        offer_edge_flips(mesh, objective, plan, mesh.node(t, edge_end(edge, 0)), mesh.node(t, edge_end(edge, 1)), wings,
                         best);
    }
}
