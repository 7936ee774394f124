// Cavity operations: a bubble is added, or goes into another. The cavity grows and the apex moves, and the result may
// be worse.
#pragma once
#include "cone.cuh"
#include "flips.cuh"

constexpr float SPLIT_FROM = 1.05f;  // the stretch from which an edge is split, and not collapsed
constexpr float DESPERATE_SHORTEST = 0.1f;
constexpr float DESPERATE_LONGEST = 2.0f;
constexpr int OPERATION_KINDS = 7;  // for a cell: one at each edge, and one at its centre
constexpr int OPERATION_MOVES = 4;
constexpr int DESPERATE_MOVES = 7;
constexpr int MOST_GROWTH = 12;
constexpr float RESISTANT = 2.0f;  // times the desperate energy: the cavity operations of so bad a cell get more moves
// of an edge, round its middle: a cavity operation that has failed may succeed from another start
constexpr float SPLIT_SCATTER = 0.4f;

// What the lanes of a block share.
struct CavityOperation {
    Cone cone;
    int row[PLAN_CELLS + LARGEST_CAVITY];
    float old;  // the cavity's energy
    bool has_started;

    DEVICE Cavity plan() { return {row}; }
};

// Take the cell beyond a base into the cavity, if that lowers the energy. It is a flip about the apex.
DEVICE_CALL bool take_cell_beyond(const VolumeMesh& mesh, const Objective& objective, CavityOperation& operation,
                                  int face) {
    const Cavity plan = operation.plan();
    Cone& cone = operation.cone;
    const int beyond = mesh.opposite(cone.bases[face]);
    const int t = beyond / 4;
    if (beyond < 0 || plan.count() == LARGEST_CAVITY || cone.count + 2 > MOST_FACES) return false;
    if (plan.holds(t) || mesh.has(t, plan.row[PLAN_APEX])) return false;

    float gain = mesh.energy[t] - objective.worth;
    int covered[4], count = 0;
    for (int k = 0; k < 4; ++k) {
        covered[k] = cone.base_at(mesh.opposite(4 * t + k));
        count += covered[k] >= 0;
        gain += covered[k] >= 0 ? cone.energies[covered[k]] - objective.worth : objective.worth;
    }
    if (count > 2) return false;
    float made[4];
    for (int k = 0; k < 4; ++k) {
        made[k] =
            covered[k] >= 0 ? 0 : energy_between(mesh, objective.sharp, cone.apex.at, cone.gauge, 4 * t + k, gain);
        gain -= made[k];
        if (made[k] >= INVALID || gain <= 0) return false;
    }

    for (int base = cone.count - 1; base >= 0; --base)
        if (base == covered[0] || base == covered[1] || base == covered[2] || base == covered[3]) cone.drop_base(base);
    for (int k = 0; k < 4; ++k)
        if (covered[k] < 0) cone.add_base(mesh, 4 * t + k, made[k]);
    plan.cell(plan.count()++) = t;
    operation.old += mesh.energy[t];
    return true;
}

// Beyond the bases that are worse than `bad`.
DEVICE void grow_cavity(const VolumeMesh& mesh, const Objective& objective, CavityOperation& operation, float bad) {
    Cone& cone = operation.cone;
    for (int face = 0, grown = 0; face < cone.count && grown < MOST_GROWTH;)
        if (cone.energies[face] > bad && take_cell_beyond(mesh, objective, operation, face))
            ++grown;
        else
            ++face;
    cone.pad();
    cone.total = cone.sum_of(cone.energies);
}

DEVICE bool keeps_the_size(const VolumeMesh& mesh, const CavityOperation& operation, float shortest, float longest) {
    const Cone& cone = operation.cone;
    const bool is_new = operation.row[PLAN_APEX] < 0;
    for (int face = 0; face < cone.count; ++face) {
        UNROLL
        for (int k = 0; k < 3; ++k) {
            const int v = mesh.face_node(cone.bases[face], k);
            const float stretch = mesh.stretch(v, cone.apex.at, cone.gauge);
            if (is_new ? stretch < shortest : stretch > longest) return false;
        }
    }
    return true;
}

// Of a cavity operation whose plan and apex are set. False if there are none, or too many.
DEVICE bool list_bases(const VolumeMesh& mesh, CavityOperation& operation) {
    const Cavity plan = operation.plan();
    Cone& cone = operation.cone;
    int count = 0;
    each_face(plan, [&](int c) {
        cone.bases[lesser(count, MOST_FACES - 1)] = c;
        count += !plan.has_edge(mesh, c) && !mesh.face_has(c, plan.row[PLAN_APEX]);
    });
    cone.count = count;
    return count > 0 && count < MOST_FACES;
}

// `worst` is the energy of the cell that the cavity operation is for.
DEVICE void offer_operation(const VolumeMesh& mesh, const Objective& objective, CavityOperation& operation, float worst,
                            const Cavity& out, double* spot) {
    const Cavity plan = operation.plan();
    const Cone& cone = operation.cone;
    const int added = cone.count - plan.count();
    const float gain = operation.old - cone.total + objective.worth * added;
    const bool desperate = worst > objective.desperate;
    if (gain <= LEAST_SHARE * operation.old || added > MOST_ADDED) return;
    if (!keeps_the_size(mesh, operation, desperate ? DESPERATE_SHORTEST : objective.shortest,
                        desperate ? DESPERATE_LONGEST : objective.longest)) {
        return;
    }
    if (has_sound_constraints(mesh, plan, cone.apex, cone.gauge)) out.take(plan, cone.apex, gain, spot);
}

// The patch or curve of an edge that has constraints, or FIXED if that is not plain.
DEVICE int classification_of_edge(const VolumeMesh& mesh, const Cavity& plan, int v, int u) {
    int patch = -1;
    bool several = false;
    each_face(plan, [&](int c) {
        if (plan.is_remade(mesh, c)) {
            several = several || (patch >= 0 && patch != mesh.constraints[c]);
            patch = mesh.constraints[c];
        }
    });
    return !mesh.may_be_crease(v, u) ? patch
           : several                 ? greater(mesh.classification[v], mesh.classification[u])
                                     : FIXED;
}

DEVICE bool start_split(const VolumeMesh& mesh, const Objective& objective, CavityOperation& operation, int v, int u,
                        float share) {
    const int constraints = gather_ring(mesh, operation.plan(), v, u, LARGEST_CAVITY / 4);
    if (constraints < 0 || (constraints && !objective.sliding)) return false;
    operation.plan().set(-1, v, u);
    const int classification = constraints ? classification_of_edge(mesh, operation.plan(), v, u) : FREE;
    operation.cone.apex =
        snapped(mesh, {between(mesh.at(v), mesh.at(u), share), classification, -1}, Arrow{}, mesh.size[v] / 2);
    return classification == FREE || operation.cone.apex.hint >= 0;
}

// Whether the constraints stay joined as they are when v goes into u.
DEVICE bool may_leave_constraints(const VolumeMesh& mesh, const Cavity& plan, int v, int u) {
    plan.set(-1, v, u);
    if (gather_ring(mesh, plan, v, u, LARGEST_CAVITY) <= 0 ||
        classification_of_edge(mesh, plan, v, u) != mesh.classification[v]) {
        return false;
    }
    FOR_CORNERS(c, mesh, v) {
        for (int k = 1; k < 4; ++k) {
            for (int j = 0; j < 3 && mesh.constraints[c ^ k] >= 0; ++j) {
                const int w = mesh.face_node(c ^ k, j);
                if (w == v || w == u) continue;
                bool is_wing = false;
                each_face(plan, [&](int face) {
                    is_wing = is_wing || (plan.is_remade(mesh, face) && mesh.face_has(face, w));
                });
                if (is_wing ? mesh.may_be_crease(v, w) : mesh.share_constraint(u, w)) return false;
            }
        }
    }
    return true;
}

DEVICE bool start_collapse(const VolumeMesh& mesh, const Objective& objective, CavityOperation& operation, int v,
                           int u) {
    const Cavity plan = operation.plan();
    if (mesh.classification[v] < FREE || (mesh.classification[v] >= 0 && !may_leave_constraints(mesh, plan, v, u)))
        return false;
    operation.cone.apex = apex_of(mesh, u);
    if (mesh.stretched) operation.cone.gauge = mesh.gauge(u);
    plan.set(u, v, v);
    plan.count() = 0;
    for (int end = 0; end < 1 + is_mobile(objective, operation.cone.apex); ++end) {
        FOR_CORNERS(c, mesh, end ? u : v) {
            if (!end || !mesh.has(c / 4, v)) {
                if (plan.count() == LARGEST_CAVITY) return false;
                plan.cell(plan.count()++) = c / 4;
            }
        }
    }
    if (is_mobile(objective, operation.cone.apex) && mesh.classification[u] == mesh.classification[v]) {
        operation.cone.apex = snapped(
            mesh, {between(mesh.at(v), mesh.at(u), 0.5), operation.cone.apex.classification, operation.cone.apex.hint},
            Arrow{}, mesh.size[v] / 2);
    }
    return operation.cone.apex.classification < 0 || operation.cone.apex.hint >= 0;
}

// Set the plan, the apex and the size. False if the cavity operation cannot be made.
DEVICE_CALL bool start_operation(const VolumeMesh& mesh, const Objective& objective, CavityOperation& operation, int t,
                                 int kind, unsigned salt) {
    const int one = mesh.node(t, edge_end(kind % 6, 0));
    const int other = mesh.node(t, edge_end(kind % 6, 1));
    // A collapse takes v into u, so v is the one that is less bound.
    const bool swapped = mesh.classification[other] == FREE ||
                         (mesh.classification[one] != FREE && !mesh.is_on_curve(other)) ||
                         mesh.classification[one] < FREE;
    const int v = swapped ? other : one;
    const int u = swapped ? one : other;
    operation.cone.gauge = mean_of(mesh.gauge(v), mesh.gauge(u));
    operation.cone.is_stretched = mesh.stretched;
    if (kind == OPERATION_KINDS - 1) {
        const Position on_face =
            centre_of(mesh.at(mesh.node(t, 0)), mesh.at(mesh.node(t, 1)), mesh.at(mesh.node(t, 2)));
        operation.plan().set(-1, -1, -1);
        operation.plan().count() = 1;
        operation.plan().cell(0) = t;
        operation.cone.apex = {between(on_face, mesh.at(mesh.node(t, 3)), 0.25), FREE, -1};
        return true;
    }
    const Arrow edge = mesh.at(u) - mesh.at(v);
    const bool is_long =
        length(mesh.stretched ? operation.cone.gauge.frame * edge : edge) > SPLIT_FROM * operation.cone.gauge.size;
    const bool is_turned = mesh.energy[t] > objective.desperate && scramble(t, salt + 1) % 2;
    const float share = 0.5f + SPLIT_SCATTER * (uniform(t, salt + 1) - 0.5f);
    return is_long != is_turned ? start_split(mesh, objective, operation, v, u, share)
                                : start_collapse(mesh, objective, operation, v, u);
}

// One of the cavity operations at cell t, by all the lanes of a block.
DEVICE void plan_operation(const VolumeMesh& mesh, const Objective& objective, CavityOperation& operation, int t,
                           int kind, unsigned salt, const Cavity& out, double* spot) {
    Cone& cone = operation.cone;
    one_lane([&] {
        out.count() = 0;
        operation.has_started =
            start_operation(mesh, objective, operation, t, kind, salt) && list_bases(mesh, operation);
        if (!operation.has_started) return;
        operation.old = cavity_energy(mesh, operation.plan());
        cone.origin = cone.apex.at;
        cone.moved = cone.apex;
    });
    if (!operation.has_started) return;
    each_lane(cone.count, [&](int face) { cone.set_base(mesh, face); });
    one_lane([&] { cone.pad(); });
    rate_moved(cone, objective.sharp);
    one_lane([&] { accept_move(cone); });

    const float worst = mesh.energy[t];
    const bool moves = is_mobile(objective, cone.apex);
    const int turns = !moves ? 1 : worst > RESISTANT * objective.desperate ? DESPERATE_MOVES : OPERATION_MOVES;
    for (int turn = 0; turn < turns; ++turn) {
        if (turn < greater(turns - 1, 1)) one_lane([&] { grow_cavity(mesh, objective, operation, worst / 2); });
        if (cone.total >= INVALID) return;
        if (moves) lower_cone(mesh, cone, objective.sharp);
    }
    one_lane([&] { offer_operation(mesh, objective, operation, worst, out, spot); });
}
