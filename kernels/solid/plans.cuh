// Every edit of tetrahedra empties a cavity, and fills it with the cone from one bubble. A plan is a row of whole
// numbers.
#pragma once
#include "energy.cuh"

// The places in a plan: the count of its cells, 0 for none; the apex, or -1 for a new bubble; an edge whose constraints
// are made anew, or twice a bubble that goes; the apex's classification and search hint; the plan's rank; and then its
// cells.
constexpr int PLAN_COUNT = 0;
constexpr int PLAN_APEX = 1;
constexpr int PLAN_EDGE = 2;
constexpr int PLAN_CLASSIFICATION = 4;
constexpr int PLAN_HINT = 5;
constexpr int PLAN_RANK = 6;
constexpr int PLAN_CELLS = 7;
constexpr int LARGEST_RING = 5;
constexpr int LARGEST_CAVITY = 57;
constexpr int MOST_FACES = 64;  // of a cone
constexpr int MOST_ADDED = 16;  // cells, by one cavity operation

struct Cavity {
    int* row;
    DEVICE int& count() const { return row[PLAN_COUNT]; }
    DEVICE int& cell(int n) const { return row[PLAN_CELLS + n]; }
    DEVICE bool holds(int t) const {
        int found = 0;
        for (int n = 0; n < count(); ++n)
            found |= cell(n) == t;
        return found;
    }
    DEVICE bool has_edge(const VolumeMesh& mesh, int c) const {
        return mesh.face_has(c, row[PLAN_EDGE]) && mesh.face_has(c, row[PLAN_EDGE + 1]);
    }
    DEVICE bool is_remade(const VolumeMesh& mesh, int c) const { return mesh.constraints[c] >= 0 && has_edge(mesh, c); }
    DEVICE bool is_inner(const VolumeMesh& mesh, int c) const {
        return mesh.opposite(c) >= 0 && holds(mesh.opposite(c) / 4);
    }
    // Whether a face gets a cell of the cone.
    DEVICE bool is_base(const VolumeMesh& mesh, int c) const {
        return !mesh.face_has(c, row[PLAN_APEX]) && !is_remade(mesh, c) && !is_inner(mesh, c);
    }
    DEVICE void set(int apex, int one_end, int other_end) const {
        row[PLAN_APEX] = apex;
        row[PLAN_EDGE] = one_end;
        row[PLAN_EDGE + 1] = other_end;
    }
    DEVICE void take(const Cavity& other, const Apex& apex, float gain, double* spot) const {
        for (int k = 0; k < PLAN_CELLS + other.count(); ++k)
            row[k] = other.row[k];
        row[PLAN_CLASSIFICATION] = apex.classification;
        row[PLAN_HINT] = apex.hint;
        row[PLAN_RANK] = bits_of(gain) >> 22;
        store(spot, 0, apex.at);
    }
};

template <class Visit>
DEVICE void each_face(const Cavity& plan, Visit visit) {
    for (int n = 0; n < plan.count(); ++n)
        for (int c = 4 * plan.cell(n); c < 4 * plan.cell(n) + 4; ++c)
            visit(c);
}

// The face on the cavity's surface that meets face c at its edge k. It is found by turning round that edge.
DEVICE int face_beside(const VolumeMesh& mesh, const Cavity& plan, int c, int k) {
    const int a = mesh.face_node(c, (k + 1) % 3);
    const int b = mesh.face_node(c, (k + 2) % 3);
    int face = c ^ (k + 1);
    for (int turns = 0; turns < plan.count() && plan.is_inner(mesh, face); ++turns)
        face = mesh.other_face_at(mesh.opposite(face), a, b);
    return face;
}

constexpr float CONSTRAINT_DISTANCE = 0.1f,
                CONSTRAINT_COSINE = 0.7f;  // in sizes from its patch, and of its turn from it

constexpr float ACROSS_WALL = 4.0f;  // times that distance, in an ellipsoid's own size across its patch

// Whether each constraint that the plan makes lies on its patch, and pinches nothing.
DEVICE_CALL bool has_sound_constraints(const VolumeMesh& mesh, const Cavity& plan, const Apex& apex,
                                       const Gauge& gauge) {
    const int own = plan.row[PLAN_APEX];
    bool sound = true;
    each_face(plan, [&](int c) {
        if (!sound || !plan.is_remade(mesh, c) || mesh.face_has(c, own)) return;
        for (int k = 0; k < 3 && sound; ++k) {
            const int other = face_beside(mesh, plan, c, k);
            if (plan.is_remade(mesh, other)) continue;
            // A face that holds the apex is left bare, and the cell beyond it takes the constraint.
            if (mesh.face_has(other, own) && mesh.opposite(other) < 0) {
                sound = false;
                return;
            }
            const Position gone = mesh.at(mesh.face_node(c, k));
            const Position a = mesh.at(mesh.face_node(c, (k + 1) % 3));
            const Position b = mesh.at(mesh.face_node(c, (k + 2) % 3));
            const Arrow normal = unit(cross(a - apex.at, b - apex.at));
            const Arrow was = unit(cross(a - gone, b - gone));
            const float thinness = mesh.stretched ? lesser(1.0f, ACROSS_WALL / length(gauge.frame * normal)) : 1;
            const ClosestPoint closest = nearest(mesh.reference, centre_of(apex.at, a, b), mesh.constraints[c], Arrow{},
                                                 -1, CONSTRAINT_DISTANCE * gauge.size * thinness);
            sound =
                closest.item >= 0 && magnitude(dot(closest.facing, normal)) > CONSTRAINT_COSINE && dot(normal, was) > 0;
        }
    });
    return sound;
}

DEVICE Key claim_of(const Cavity& plan, int number, int turn) {
    return Key(turn) << 41 | Key(plan.row[PLAN_RANK]) << 32 | scramble(number, turn);
}

// A plan is stale once one of its bubbles has been edited.
DEVICE bool is_fresh(const VolumeMesh& mesh, const Cavity& plan, int tick) {
    bool fresh = plan.count() > 0;
    each_face(plan, [&](int c) { fresh = fresh && mesh.cells[c] >= 0 && mesh.dirty[mesh.cells[c]] < tick; });
    return fresh;
}

// A cell of the cone, before the cavity's cells go. Its apex is its node 0.
struct NewCell {
    int base;  // the face of the cavity that it stands on
    int nodes[3];
    int constraints[4];
    int region;
};

// The cone's cells take the cavity's numbers, and then those from `spare` on.
DEVICE int number_in_cone(const Cavity& plan, int n, int spare) {
    return n < plan.count() ? plan.cell(n) : spare + n - plan.count();
}

// What lies beyond the side of a new cell at edge k of its base: a constraint, an old cell or another new one.
DEVICE int side_of(const VolumeMesh& mesh, const Cavity& plan, const NewCell* cone, int count, int n, int k,
                   int spare) {
    const int other = face_beside(mesh, plan, cone[n].base, k);
    int beside = -1;
    for (int m = 0; m < count; ++m)
        beside = cone[m].base == other ? m : beside;
    if (beside < 0) return mesh.constraints[other];
    const int a = cone[n].nodes[(k + 1) % 3];
    const int at_a = cone[beside].nodes[0] == a ? 0 : cone[beside].nodes[1] == a ? 1 : 2;
    return VolumeMesh::link_to(4 * number_in_cone(plan, beside, spare) + 1 +
                               (at_a + 1) % 3);  // there the edge runs back to a
}

// Where a remade constraint meets a face that holds the apex, no new cell lies between, and the cell beyond takes the
// constraint.
DEVICE void pass_on_constraints(const VolumeMesh& mesh, const Cavity& plan, int apex) {
    each_face(plan, [&](int c) {
        if (!plan.is_remade(mesh, c) || mesh.face_has(c, apex)) return;
        for (int k = 0; k < 3; ++k) {
            const int other = face_beside(mesh, plan, c, k);
            if (!plan.is_remade(mesh, other) && mesh.face_has(other, apex))
                mesh.constraints[mesh.opposite(other)] = mesh.constraints[c];
        }
    });
}

// A new bubble is numbered `added`.
DEVICE void carry_out(const VolumeMesh& mesh, const Cavity& plan, const double* spot, int sharp, int added, int spare,
                      int tick) {
    const int apex = plan.row[PLAN_APEX] >= 0 ? plan.row[PLAN_APEX] : added;
    NewCell cone[MOST_FACES];
    int count = 0;
    float sizes = 0;
    const int* parents = plan.row[PLAN_EDGE] >= 0 ? plan.row + PLAN_EDGE : mesh.cells + 4 * Index(plan.cell(0));
    const Gauge born = mean_of(mesh.gauge(parents[0]), mesh.gauge(parents[1]));
    each_face(plan, [&](int c) {
        mesh.dirty[mesh.cells[c]] = tick;
        sizes += mesh.size[mesh.cells[c]];
        if (!plan.is_base(mesh, c)) return;
        cone[count++] = {c,
                         {mesh.face_node(c, 0), mesh.face_node(c, 1), mesh.face_node(c, 2)},
                         {mesh.constraints[c]},
                         mesh.region[c / 4]};
    });
    for (int n = 0; n < count; ++n)
        for (int k = 0; k < 3; ++k)
            cone[n].constraints[k + 1] = side_of(mesh, plan, cone, count, n, k, spare);
    pass_on_constraints(mesh, plan, apex);

    each_face(plan, [&](int c) {
        detach(mesh, c);
        mesh.energy[c / 4] = 0;
    });
    if (apex == added) {
        mesh.size[apex] = mesh.stretched ? born.size : sizes / (4 * plan.count());
        if (mesh.stretched) mesh.frames[apex] = born.frame;
        mesh.dirty[apex] = tick;
    }
    if (plan.row[PLAN_EDGE] >= 0 && plan.row[PLAN_EDGE] == plan.row[PLAN_EDGE + 1])
        mesh.classification[plan.row[PLAN_EDGE]] = DEAD;
    store(mesh.xyz, apex, point_at<3>(spot, 0));
    mesh.classification[apex] = plan.row[PLAN_CLASSIFICATION];
    mesh.hint[apex] = plan.row[PLAN_HINT];

    for (int n = 0; n < count; ++n) {
        const int t = number_in_cone(plan, n, spare);
        mesh.region[t] = cone[n].region;
        for (int k = 0; k < 4; ++k) {
            attach(mesh, 4 * t + k, k ? cone[n].nodes[k - 1] : apex);
            mesh.constraints[4 * t + k] = cone[n].constraints[k];
            if (mesh.opposite(4 * t + k) >= 0)
                mesh.constraints[mesh.opposite(4 * t + k)] = VolumeMesh::link_to(4 * t + k);
        }
        mesh.energy[t] = energy_between(mesh, sharp, mesh.at(apex), mesh.gauge(apex), 4 * t, INVALID);
    }
}
