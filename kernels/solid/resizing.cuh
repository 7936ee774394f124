// Bring a mesh to its metric: each bubble offers to split its longest edge, or to go into its nearest neighbour.
#pragma once
#include "cavity_operations.cuh"

constexpr float PICKING_NOISE = 0.2f;  // of an edge's stretch, so that one which cannot change hides no other for long
constexpr float LONG_ANYWAY = 1.9f;    // a longer edge is split even if that makes short ones
constexpr float SHORT_BY_SPLIT = 0.6f;
constexpr float FLATTEST_SPLIT = 30.0f;    // times the energy of the worst cell before it
constexpr float PASSABLE_COLLAPSE = 9.0f;  // a plain energy that a collapse may always leave
constexpr float LONG_BY_COLLAPSE = 1.06f;  // times the longest stretch
constexpr float ON_CREASE = 0.2f;          // of an edge's length: a curve that lies nearer to its middle is its own
constexpr int COLLAPSE_TRIES = 3;
constexpr int SEEN_SLOTS = 32;

// The neighbour at the highest stretch under a bound, or for a `sign` of -1 at the lowest over one; or -1.
// The score is that stretch times the sign, with noise, and must be over `least`.
DEVICE int extreme_neighbour(const VolumeMesh& mesh, int v, float sign, float least, unsigned salt, float& score) {
    const Position place = mesh.at(v);
    const Gauge gauge = mesh.gauge(v);
    const float bound = score;
    int found = -1;
    int seen[SEEN_SLOTS];  // each neighbour lies in about five of the cells
    for (int& slot : seen)
        slot = -1;
    score = -INVALID;
    FOR_CORNERS(c, mesh, v) {
        for (int k = 0; k < 3; ++k) {
            const int u = mesh.face_node(c, k);
            if (seen[u % SEEN_SLOTS] == u || (sign > 0 && u < v)) continue;
            seen[u % SEEN_SLOTS] = u;
            const float signed_stretch = sign * mesh.stretch(u, place, gauge);
            const float noisy = signed_stretch * (1 + PICKING_NOISE * uniform(u + 31u * v, salt));
            if (signed_stretch <= least || noisy <= score || noisy >= bound) continue;
            score = noisy;
            found = u;
        }
    }
    return found;
}

// The curve that lies nearest to a place, within a reach; or -1.
DEVICE_CALL int curve_near(const VolumeMesh& mesh, Position place, float reach) {
    const Bvh& bvh = mesh.reference;
    const Arrow at = place - Position{};
    float squared = reach * reach;
    int curve = -1;
    const auto gap = [&](Box box) { return box.squared_gap(at) + (box.high(3) >= mesh.patches ? 0 : FAR_AWAY); };
    bvh.search_nearest(gap, squared, [&](int leaf) {
        const int item = bvh.order[leaf];
        const float distance = closest_point_on(bvh, item, place).squared;
        if (bvh.owner[item] < mesh.patches || distance >= squared) return;
        squared = distance;
        curve = bvh.owner[item];
    });
    return curve;
}

// As `classification_of_edge`, but it settles what that leaves open, by the curves that lie there.
DEVICE int classification_for_split(const VolumeMesh& mesh, const Cavity& plan, int v, int u) {
    const int plain = classification_of_edge(mesh, plan, v, u);
    const auto is_held = [&](int w) { return mesh.classification[w] == FIXED && mesh.hint[w] >= 0; };
    if (plain != FIXED || (is_held(v) && is_held(u))) return plain;
    int patch = -1;
    bool several = false;
    each_face(plan, [&](int c) {
        if (!plan.is_remade(mesh, c)) return;
        several |= patch >= 0 && patch != mesh.constraints[c];
        patch = mesh.constraints[c];
    });
    const float reach = ON_CREASE * length(mesh.at(u) - mesh.at(v));
    const int curve =
        curve_near(mesh, between(mesh.at(v), mesh.at(u), 0.5), several ? reach : reach * ON_CREASE * ON_CREASE);
    return curve >= 0 ? curve : several ? FIXED : patch;
}

struct ConeFigures {
    int cells;
    float worst, old_worst;   // plain energies
    float shortest, longest;  // stretches from the apex

    DEVICE bool is_too_flat() const { return worst >= lesser(FLATTEST_SPLIT * old_worst, FLATTEST / 100); }
};

DEVICE_CALL ConeFigures figures_of(const VolumeMesh& mesh, const Cavity& plan, Position apex, const Gauge& gauge) {
    ConeFigures found{0, 0, 0, INVALID, 0};
    each_face(plan, [&](int c) {
        found.old_worst = greater(found.old_worst, mesh.energy[c / 4]);
        if (plan.has_edge(mesh, c) || mesh.face_has(c, plan.row[PLAN_APEX]) || found.worst >= INVALID) return;
        ++found.cells;
        found.worst = greater(found.worst, energy_between(mesh, 0, apex, gauge, c, INVALID));
        for (int k = 0; k < 3; ++k) {
            const float stretch = mesh.stretch(mesh.face_node(c, k), apex, gauge);
            found.shortest = lesser(found.shortest, stretch);
            found.longest = greater(found.longest, stretch);
        }
    });
    return found;
}

DEVICE void plan_split(const VolumeMesh& mesh, const Objective& objective, int v, unsigned salt, const Cavity& out,
                       double* spot) {
    float stretch = INVALID;
    const int u = extreme_neighbour(mesh, v, 1, objective.longest, salt, stretch);
    int row[PLAN_CELLS + MOST_ADDED];
    const Cavity plan{row};
    const int constraints = u < 0 ? -1 : gather_ring(mesh, plan, v, u, MOST_ADDED);
    if (constraints < 0) return;
    plan.set(-1, v, u);
    const Arrow edge = mesh.at(u) - mesh.at(v);
    const float share = 1 / (1 + root(mesh.gauge(v).measure(edge) / mesh.gauge(u).measure(edge)));
    const int classification = constraints ? classification_for_split(mesh, plan, v, u) : FREE;
    const Position middle = between(mesh.at(v), mesh.at(u), clamped(share, 0.2f, 0.8f));
    Apex apex = snapped(mesh, {middle, classification, -1}, Arrow{}, length(edge) / 2);
    if (classification != FREE && apex.hint < 0) return;
    const Gauge gauge = mean_of(mesh.gauge(v), mesh.gauge(u));
    ConeFigures made = figures_of(mesh, plan, apex.at, gauge);
    if (made.is_too_flat() && classification != FREE) {  // it gets onto its face once its neighbours have made room
        apex.at = middle;
        made = figures_of(mesh, plan, middle, gauge);
    }
    if (made.is_too_flat()) return;
    if (stretch > LONG_ANYWAY || made.shortest > SHORT_BY_SPLIT) out.take(plan, apex, stretch, spot);
}

DEVICE void plan_collapse(const VolumeMesh& mesh, const Objective& objective, int v, unsigned salt, const Cavity& out,
                          double* spot) {
    int row[PLAN_CELLS + LARGEST_CAVITY];
    const Cavity plan{row};
    float score = INVALID;
    for (int attempt = 0; attempt < COLLAPSE_TRIES && mesh.classification[v] >= FREE; ++attempt) {
        const int u = extreme_neighbour(mesh, v, -1, -objective.shortest, salt, score);
        if (u < 0) return;
        if (mesh.classification[v] >= 0 && !may_leave_constraints(mesh, plan, v, u)) continue;
        plan.set(u, v, v);
        plan.count() = 0;
        FOR_CORNERS(c, mesh, v) {
            if (plan.count() == LARGEST_CAVITY) return;
            plan.cell(plan.count()++) = c / 4;
        }
        const Apex apex = apex_of(mesh, u);
        const ConeFigures made = figures_of(mesh, plan, apex.at, mesh.gauge(u));
        // The shorter the edge, the more its going may cost.
        const float urgency = greater(objective.shortest / (-2 * score), 1.0f);
        if (!made.cells || made.worst > greater(made.old_worst, lesser(PASSABLE_COLLAPSE * urgency, FLATTEST)))
            continue;
        if (made.worst >= INVALID || made.longest > LONG_BY_COLLAPSE * objective.longest * urgency) continue;
        if (has_sound_constraints(mesh, plan, apex, mesh.gauge(u))) return out.take(plan, apex, -1 / score, spot);
    }
}
