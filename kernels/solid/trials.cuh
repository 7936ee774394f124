// Trials: a bubble is added, or goes into another. The cavity grows and the apex moves, and the result may be worse.
#pragma once
#include "cone.cuh"
#include "flips.cuh"

constexpr float SPLIT_FROM = 1.05f;  // the stretch from which an edge is split, and not collapsed
constexpr float DESPERATE_SHORTEST = 0.1f, DESPERATE_LONGEST = 2.0f;
constexpr int TRIAL_KINDS = 7;  // for a cell: one at each edge, and one at its centre
constexpr int TRIAL_MOVES = 4, DESPERATE_MOVES = 7, MOST_GROWTH = 12;
constexpr float RESISTANT = 2.0f;  // times the desperate energy: the trials of so bad a cell get more moves
constexpr float SPLIT_SCATTER = 0.4f;  // of an edge, round its middle: a trial that has failed may succeed from another start

// What the lanes of a block share.
struct Trial {
    Cone cone;
    int row[PLAN_CELLS + LARGEST_CAVITY];
    float old;  // the cavity's energy
    bool has_started;

    DEVICE Plan plan() { return {row}; }
};

// Take the cell beyond a base into the cavity, if that lowers the energy. It is a flip about the apex.
DEVICE_CALL bool take_cell_beyond(const Bulk& bulk, const Target& target, Trial& trial, int face) {
    const Plan plan = trial.plan();
    Cone& cone = trial.cone;
    const int beyond = bulk.opposite(cone.bases[face]), t = beyond / 4;
    if (beyond < 0 || plan.count() == LARGEST_CAVITY || cone.count + 2 > MOST_FACES) return false;
    if (plan.holds(t) || bulk.has(t, plan.row[PLAN_APEX])) return false;

    float gain = bulk.energy[t] - target.worth;
    int covered[4], count = 0;
    for (int k = 0; k < 4; ++k) {
        covered[k] = cone.base_at(bulk.opposite(4 * t + k));
        count += covered[k] >= 0;
        gain += covered[k] >= 0 ? cone.energies[covered[k]] - target.worth : target.worth;
    }
    if (count > 2) return false;
    float made[4];
    for (int k = 0; k < 4; ++k) {
        made[k] = covered[k] >= 0 ? 0 : energy_between(bulk, target.sharp, cone.apex.at, cone.size, 4 * t + k, gain);
        gain -= made[k];
        if (made[k] >= INVALID || gain <= 0) return false;
    }

    for (int base = cone.count - 1; base >= 0; --base) {
        if (base == covered[0] || base == covered[1] || base == covered[2] || base == covered[3]) cone.drop_base(base);
    }
    for (int k = 0; k < 4; ++k) {
        if (covered[k] < 0) cone.add_base(bulk, 4 * t + k, made[k]);
    }
    plan.cell(plan.count()++) = t;
    trial.old += bulk.energy[t];
    return true;
}

// Beyond the bases that are worse than `bad`.
DEVICE void grow_cavity(const Bulk& bulk, const Target& target, Trial& trial, float bad) {
    Cone& cone = trial.cone;
    for (int face = 0, grown = 0; face < cone.count && grown < MOST_GROWTH;) {
        if (cone.energies[face] > bad && take_cell_beyond(bulk, target, trial, face)) ++grown;
        else ++face;
    }
    cone.pad();
    cone.total = cone.sum_of(cone.energies);
}

DEVICE bool keeps_the_size(const Bulk& bulk, const Trial& trial, float shortest, float longest) {
    const Cone& cone = trial.cone;
    const bool is_new = trial.row[PLAN_APEX] < 0;
    for (int face = 0; face < cone.count; ++face) {
        UNROLL for (int k = 0; k < 3; ++k) {
            const int v = bulk.face_node(cone.bases[face], k);
            const float stretch = 2 * length(bulk.at(v) - cone.apex.at) / (bulk.size[v] + cone.size);
            if (is_new ? stretch < shortest : stretch > longest) return false;
        }
    }
    return true;
}

// Of a trial whose plan and apex are set. False if there are none, or too many.
DEVICE bool list_bases(const Bulk& bulk, Trial& trial) {
    const Plan plan = trial.plan();
    Cone& cone = trial.cone;
    int count = 0;
    each_face(plan, [&](int c) {
        cone.bases[lesser(count, MOST_FACES - 1)] = c;
        count += !plan.has_edge(bulk, c) && !bulk.face_has(c, plan.row[PLAN_APEX]);
    });
    cone.count = count;
    return count > 0 && count < MOST_FACES;
}

// `worst` is the energy of the cell that the trial is for.
DEVICE void offer_trial(const Bulk& bulk, const Target& target, Trial& trial, float worst, const Plan& out, double* spot) {
    const Plan plan = trial.plan();
    const Cone& cone = trial.cone;
    const int added = cone.count - plan.count();
    const float gain = trial.old - cone.total + target.worth * added;
    const bool desperate = worst > target.desperate;
    if (gain <= LEAST_SHARE * trial.old || added > MOST_ADDED) return;
    if (!keeps_the_size(bulk, trial, desperate ? DESPERATE_SHORTEST : target.shortest, desperate ? DESPERATE_LONGEST : target.longest)) return;
    if (has_sound_walls(bulk, plan, cone.apex, cone.size)) out.take(plan, cone.apex, gain, spot);
}

// The patch or curve of an edge that has walls, or FIXED if that is not plain.
DEVICE int track_of_edge(const Bulk& bulk, const Plan& plan, int v, int u) {
    int patch = -1;
    bool several = false;
    each_face(plan, [&](int c) { if (plan.is_remade(bulk, c)) { several = several || (patch >= 0 && patch != bulk.walls[c]); patch = bulk.walls[c]; } });
    return !bulk.may_be_crease(v, u) ? patch : several ? greater(bulk.track[v], bulk.track[u]) : FIXED;
}

DEVICE bool start_split(const Bulk& bulk, const Target& target, Trial& trial, int v, int u, float share) {
    const int walls = gather_ring(bulk, trial.plan(), v, u, LARGEST_CAVITY / 4);
    if (walls < 0 || (walls && !target.sliding)) return false;
    trial.plan().set(-1, v, u);
    const int track = walls ? track_of_edge(bulk, trial.plan(), v, u) : FREE;
    trial.cone.apex = landed(bulk, {between(bulk.at(v), bulk.at(u), share), track, -1}, Arrow{}, bulk.size[v] / 2);
    return track == FREE || trial.cone.apex.home >= 0;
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
    trial.cone.apex = apex_of(bulk, u);
    plan.set(u, v, v);
    plan.count() = 0;
    for (int end = 0; end < 1 + is_mobile(target, trial.cone.apex); ++end) FOR_CORNERS(c, bulk, end ? u : v) if (!end || !bulk.has(c / 4, v)) {
        if (plan.count() == LARGEST_CAVITY) return false;
        plan.cell(plan.count()++) = c / 4;
    }
    if (is_mobile(target, trial.cone.apex) && bulk.track[u] == bulk.track[v])
        trial.cone.apex = landed(bulk, {between(bulk.at(v), bulk.at(u), 0.5), trial.cone.apex.track, trial.cone.apex.home}, Arrow{}, bulk.size[v] / 2);
    return trial.cone.apex.track < 0 || trial.cone.apex.home >= 0;
}

// Set the plan, the apex and the size. False if the trial cannot be made.
DEVICE_CALL bool start_trial(const Bulk& bulk, const Target& target, Trial& trial, int t, int kind, unsigned salt) {
    const int one = bulk.node(t, edge_end(kind % 6, 0)), other = bulk.node(t, edge_end(kind % 6, 1));
    // A collapse takes v into u, so v is the one that is less bound.
    const bool swapped = bulk.track[other] == FREE || (bulk.track[one] != FREE && !bulk.is_on_curve(other)) || bulk.track[one] < FREE;
    const int v = swapped ? other : one, u = swapped ? one : other;
    trial.cone.size = (bulk.size[v] + bulk.size[u]) / 2;
    if (kind == TRIAL_KINDS - 1) {
        const Position on_face = centre_of(bulk.at(bulk.node(t, 0)), bulk.at(bulk.node(t, 1)), bulk.at(bulk.node(t, 2)));
        trial.plan().set(-1, -1, -1);
        trial.plan().count() = 1;
        trial.plan().cell(0) = t;
        trial.cone.apex = {between(on_face, bulk.at(bulk.node(t, 3)), 0.25), FREE, -1};
        return true;
    }
    const bool is_long = length(bulk.at(u) - bulk.at(v)) > SPLIT_FROM * trial.cone.size;
    const bool is_turned = bulk.energy[t] > target.desperate && scramble(t, salt + 1) % 2;
    const float share = 0.5f + SPLIT_SCATTER * (uniform(t, salt + 1) - 0.5f);
    return is_long != is_turned ? start_split(bulk, target, trial, v, u, share) : start_collapse(bulk, target, trial, v, u);
}

// One of the trials at cell t, by all the lanes of a block.
DEVICE void plan_trial(const Bulk& bulk, const Target& target, Trial& trial, int t, int kind, unsigned salt, const Plan& out, double* spot) {
    Cone& cone = trial.cone;
    one_lane([&] {
        out.count() = 0;
        trial.has_started = start_trial(bulk, target, trial, t, kind, salt) && list_bases(bulk, trial);
        if (!trial.has_started) return;
        trial.old = cavity_energy(bulk, trial.plan());
        cone.origin = cone.apex.at;
        cone.moved = cone.apex;
    });
    if (!trial.has_started) return;
    each_lane(cone.count, [&](int face) { cone.set_base(bulk, face); });
    one_lane([&] { cone.pad(); });
    rate_moved(cone, target.sharp);
    one_lane([&] { accept_move(cone); });

    const float worst = bulk.energy[t];
    const bool moves = is_mobile(target, cone.apex);
    const int turns = !moves ? 1 : worst > RESISTANT * target.desperate ? DESPERATE_MOVES : TRIAL_MOVES;
    for (int turn = 0; turn < turns; ++turn) {
        if (turn < greater(turns - 1, 1)) one_lane([&] { grow_cavity(bulk, target, trial, worst / 2); });
        if (cone.total >= INVALID) return;
        if (moves) lower_cone(bulk, cone, target.sharp);
    }
    one_lane([&] { offer_trial(bulk, target, trial, worst, out, spot); });
}
