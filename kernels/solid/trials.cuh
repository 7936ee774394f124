// Trials: a bubble is added, or goes into another. The cavity grows and the apex moves, and the result may be worse.
#pragma once
#include "flips.cuh"

constexpr float SPLIT_FROM = 1.05f;  // the stretch from which an edge is split, and not collapsed
constexpr float DESPERATE_SHORTEST = 0.1f, DESPERATE_LONGEST = 2.0f;
constexpr int TRIAL_MOVES = 4, MOST_GROWTH = 12;

struct Trial {
    int row[PLAN_CELLS + LARGEST_CAVITY], bases[MOST_FACES];
    Cone cone;
    Apex apex;
    float energies[MOST_FACES], old;

    DEVICE Plan plan() { return {row}; }
    DEVICE void add_base(const Bulk& bulk, int c) { bases[cone.count] = c; cone.add(bulk, c); }
    DEVICE void drop_base(int face) {
        bases[face] = bases[--cone.count];
        energies[face] = energies[cone.count];
        UNROLL for (int k = 0; k < 9; ++k) cone.at[k][face] = cone.at[k][cone.count];
    }
    // The base that a cell beyond the cavity has as its face c, or -1.
    DEVICE int base_at(const Bulk& bulk, int c) const {
        for (int face = 0; face < cone.count && bulk.walls[c] < 0; ++face)
            if (bulk.face_has(c, bulk.face_node(bases[face], 0)) && bulk.face_has(c, bulk.face_node(bases[face], 1)) && bulk.face_has(c, bulk.face_node(bases[face], 2))) return face;
        return -1;
    }
};

// Take the cell beyond a base into the cavity, if that lowers the energy. It is a flip about the apex.
DEVICE_CALL bool take_cell_beyond(const Bulk& bulk, const Target& target, Trial& trial, int face) {
    const Plan plan = trial.plan();
    const int beyond = bulk.walls[trial.bases[face]] < 0 ? bulk.opposite(trial.bases[face]) : -1, t = beyond / 4;
    if (beyond < 0 || plan.holds(t) || bulk.has(t, plan.row[PLAN_APEX]) || plan.count() == LARGEST_CAVITY || trial.cone.count + 2 > MOST_FACES) return false;
    const float old = energy_of(bulk, target.sharp, t);
    float gain = old - target.worth, made[4];
    int covered[4], count = 0;
    for (int k = 0; k < 4; ++k) {
        const int c = 4 * t + k;
        count += (covered[k] = trial.base_at(bulk, c)) >= 0;
        made[k] = covered[k] >= 0 ? 0 : energy_between(bulk, target.sharp, trial.apex.at, 1 / trial.cone.size, bulk.face_node(c, 0), bulk.face_node(c, 1), bulk.face_node(c, 2));
        if (made[k] >= INVALID) return false;
        gain += covered[k] >= 0 ? trial.energies[covered[k]] - target.worth : target.worth - made[k];
    }
    if (count > 2 || gain <= 0) return false;
    for (int base = trial.cone.count - 1; base >= 0; --base) if (base == covered[0] || base == covered[1] || base == covered[2] || base == covered[3]) trial.drop_base(base);
    for (int k = 0; k < 4; ++k) if (covered[k] < 0) { trial.energies[trial.cone.count] = made[k]; trial.add_base(bulk, 4 * t + k); }
    plan.cell(plan.count()++) = t;
    trial.old += old;
    return true;
}

// Beyond the bases that are worse than `bad`. Returns the new total.
DEVICE float grow_cavity(const Bulk& bulk, const Target& target, Trial& trial, float bad) {
    for (int face = 0, grown = 0; face < trial.cone.count && grown < MOST_GROWTH; ++face)
        if (trial.energies[face] > bad && take_cell_beyond(bulk, target, trial, face)) { ++grown; --face; }
    trial.cone.pad();
    return rate_cone(trial.cone, target.sharp, trial.apex.at, {}, trial.energies);
}

DEVICE bool keeps_the_size(const Bulk& bulk, const Trial& trial, float shortest, float longest) {
    const int own = trial.row[PLAN_APEX];
    for (int face = 0; face < trial.cone.count; ++face) UNROLL for (int k = 0; k < 3; ++k) {
        const int v = bulk.face_node(trial.bases[face], k);
        const float stretch = 2 * length(bulk.at(v) - trial.apex.at) / (bulk.size[v] + trial.cone.size);
        if ((own < 0 && stretch < shortest) || (own >= 0 && stretch > longest)) return false;
    }
    return true;
}

// Of a trial whose plan and apex are set. `worst` is the energy of the cell that it is for.
DEVICE_CALL void offer_trial(const Bulk& bulk, const Target& target, Trial& trial, float size, float worst, Choice& best) {
    const Plan plan = trial.plan();
    bool fits = true;
    trial.cone.origin = trial.apex.at; trial.cone.size = size; trial.cone.count = 0;
    each_face(plan, [&](int c) {
        const bool is_inner = bulk.walls[c] < 0 && bulk.face_has(c, plan.row[PLAN_EDGE]) && bulk.face_has(c, plan.row[PLAN_EDGE + 1]);
        if (is_inner || bulk.face_has(c, plan.row[PLAN_APEX]) || plan.is_remade(bulk, c)) return;
        if ((fits = fits && trial.cone.count < MOST_FACES)) trial.add_base(bulk, c);
    });
    if (!fits || !trial.cone.count) return;
    trial.old = cavity_energy(bulk, target, plan);
    trial.cone.pad();
    float total = rate_cone(trial.cone, target.sharp, trial.apex.at, {}, trial.energies);
    const bool moves = is_mobile(target, trial.apex);
    for (int turn = 0; turn < (moves ? TRIAL_MOVES : 1); ++turn) {
        if (turn < TRIAL_MOVES - 1 && (total = grow_cavity(bulk, target, trial, worst / 2)) >= INVALID) return;
        if (moves) total = lower_cone(bulk, trial.cone, target.sharp, trial.apex, trial.energies, total);
    }
    const float gain = trial.old - total + target.worth * (trial.cone.count - plan.count());
    const bool desperate = worst > target.desperate;
    if (gain <= greater(best.gain, LEAST_SHARE * trial.old) || trial.cone.count - plan.count() > MOST_ADDED) return;
    if (!keeps_the_size(bulk, trial, desperate ? DESPERATE_SHORTEST : target.shortest, desperate ? DESPERATE_LONGEST : target.longest)) return;
    if (!has_sound_walls(bulk, plan, trial.apex, size)) return;
    best.gain = gain;
    best.plan.take(plan, trial.apex, gain, best.spot);
}

// The patch or curve of an edge that has walls, or FIXED if that is not plain.
DEVICE int track_of_edge(const Bulk& bulk, const Plan& plan, int v, int u) {
    int patch = -1;
    bool several = false;
    each_face(plan, [&](int c) { if (plan.is_remade(bulk, c)) { several = several || (patch >= 0 && patch != bulk.walls[c]); patch = bulk.walls[c]; } });
    return !bulk.may_be_crease(v, u) ? patch : several ? greater(bulk.track[v], bulk.track[u]) : FIXED;
}

DEVICE bool start_split(const Bulk& bulk, const Target& target, Trial& trial, int v, int u) {
    const int walls = gather_ring(bulk, trial.plan(), v, u, LARGEST_CAVITY / 4);
    if (walls < 0 || (walls && !target.sliding)) return false;
    trial.plan().set(-1, v, u);
    const int track = walls ? track_of_edge(bulk, trial.plan(), v, u) : FREE;
    trial.apex = landed(bulk, {between(bulk.at(v), bulk.at(u), 0.5), track, -1}, Arrow{}, bulk.size[v] / 2);
    return track == FREE || trial.apex.home >= 0;
}

// Whether the walls stay joined as they are when v goes into u.
DEVICE bool may_leave_walls(const Bulk& bulk, const Plan& plan, int v, int u) {
    plan.set(-1, v, u);
    if (gather_ring(bulk, plan, v, u, LARGEST_CAVITY) <= 0 || track_of_edge(bulk, plan, v, u) != bulk.track[v]) return false;
    FOR_CORNERS(c, bulk, v) for (int k = 1; k < 4; ++k) for (int j = 0; j < 3 && bulk.walls[c ^ k] >= 0; ++j) {
        const int w = bulk.face_node(c ^ k, j);
        if (w == v || w == u) continue;
        bool is_wing = false;
        each_face(plan, [&](int face) { is_wing = is_wing || (plan.is_remade(bulk, face) && bulk.face_has(face, w)); });
        if (is_wing ? bulk.may_be_crease(v, w) : bulk.share_wall(u, w)) return false;
    }
    return true;
}

DEVICE bool start_collapse(const Bulk& bulk, const Target& target, Trial& trial, int v, int u) {
    const Plan plan = trial.plan();
    if (bulk.track[v] < FREE || (bulk.track[v] >= 0 && !may_leave_walls(bulk, plan, v, u))) return false;
    trial.apex = {bulk.at(u), bulk.track[u], bulk.home[u]};
    plan.set(u, v, v);
    plan.count() = 0;
    for (int end = 0; end < 1 + is_mobile(target, trial.apex); ++end) FOR_CORNERS(c, bulk, end ? u : v) if (!end || !bulk.has(c / 4, v)) {
        if (plan.count() == LARGEST_CAVITY) return false;
        plan.cell(plan.count()++) = c / 4;
    }
    if (is_mobile(target, trial.apex) && bulk.track[u] == bulk.track[v])
        trial.apex = landed(bulk, {between(bulk.at(v), bulk.at(u), 0.5), trial.apex.track, trial.apex.home}, Arrow{}, bulk.size[v] / 2);
    return trial.apex.track < 0 || trial.apex.home >= 0;
}

// The best of `tries` of a cell's seven, from a random one on: its edges, and then its centre.
DEVICE void plan_trial(const Bulk& bulk, const Target& target, int t, int tries, unsigned salt, Choice best) {
    const float worst = energy_of(bulk, target.sharp, t);
    Trial trial;
    best.plan.count() = 0;
    for (int attempt = 0; attempt < tries; ++attempt) {
        const int which = (scramble(t, salt) % 7 + attempt) % 7, i = which < 3 ? 0 : which - 2 & 3, j = which < 3 ? which + 1 : (which - 2) % 3 + 1;
        const bool swapped = bulk.track[bulk.node(t, j)] == FREE || (bulk.track[bulk.node(t, i)] != FREE && !bulk.is_on_curve(bulk.node(t, j))) || bulk.track[bulk.node(t, i)] < FREE;
        const int v = bulk.node(t, swapped ? j : i), u = bulk.node(t, swapped ? i : j);
        const float size = (bulk.size[v] + bulk.size[u]) / 2;
        const bool is_long = length(bulk.at(u) - bulk.at(v)) > SPLIT_FROM * size, is_turned = worst > target.desperate && scramble(t, salt + 1) % 2;
        if (which == 6) {
            trial.plan().set(-1, -1, -1);
            trial.plan().count() = 1; trial.plan().cell(0) = t;
            trial.apex = {between(centre_of(bulk.at(bulk.node(t, 0)), bulk.at(bulk.node(t, 1)), bulk.at(bulk.node(t, 2))), bulk.at(bulk.node(t, 3)), 0.25), FREE, -1};
        } else if (!(is_long != is_turned ? start_split(bulk, target, trial, v, u) : start_collapse(bulk, target, trial, v, u))) continue;
        offer_trial(bulk, target, trial, size, worst, best);
    }
}
