// Every edit of tetrahedra empties a cavity, and fills it with the cone from one bubble. A plan is a row of whole numbers.
#pragma once
#include "energy.cuh"

// The places in a plan: the count of its cells, 0 for none; the apex, or -1 for a new bubble; an edge whose walls are
// made anew, or twice a bubble that goes; the apex's track and home; the plan's rank; and then its cells.
constexpr int PLAN_COUNT = 0, PLAN_APEX = 1, PLAN_EDGE = 2, PLAN_TRACK = 4, PLAN_HOME = 5, PLAN_RANK = 6, PLAN_CELLS = 7;
constexpr int LARGEST_RING = 5, LARGEST_CAVITY = 57;
constexpr int MOST_FACES = 64;  // of a cone
constexpr int MOST_ADDED = 16;  // cells, by one trial

struct Plan {
    int* row;
    DEVICE int& count() const { return row[PLAN_COUNT]; }
    DEVICE int& cell(int n) const { return row[PLAN_CELLS + n]; }
    DEVICE bool holds(int t) const {
        int found = 0;
        for (int n = 0; n < count(); ++n) found |= cell(n) == t;
        return found;
    }
    DEVICE bool has_edge(const Bulk& bulk, int c) const { return bulk.face_has(c, row[PLAN_EDGE]) && bulk.face_has(c, row[PLAN_EDGE + 1]); }
    DEVICE bool is_remade(const Bulk& bulk, int c) const { return bulk.walls[c] >= 0 && has_edge(bulk, c); }
    DEVICE bool is_inner(const Bulk& bulk, int c) const { return bulk.opposite(c) >= 0 && holds(bulk.opposite(c) / 4); }
    // Whether a face gets a cell of the cone.
    DEVICE bool is_base(const Bulk& bulk, int c) const { return !bulk.face_has(c, row[PLAN_APEX]) && !is_remade(bulk, c) && !is_inner(bulk, c); }
    DEVICE void set(int apex, int one_end, int other_end) const {
        row[PLAN_APEX] = apex;
        row[PLAN_EDGE] = one_end;
        row[PLAN_EDGE + 1] = other_end;
    }
    DEVICE void take(const Plan& other, const Apex& apex, float gain, double* spot) const {
        for (int k = 0; k < PLAN_CELLS + other.count(); ++k) row[k] = other.row[k];
        row[PLAN_TRACK] = apex.track;
        row[PLAN_HOME] = apex.home;
        row[PLAN_RANK] = bits_of(gain) >> 22;
        store(spot, 0, apex.at);
    }
};

template <class Visit> DEVICE void each_face(const Plan& plan, Visit visit) {
    for (int n = 0; n < plan.count(); ++n) {
        for (int c = 4 * plan.cell(n); c < 4 * plan.cell(n) + 4; ++c) visit(c);
    }
}

// The face on the cavity's surface that meets face c at its edge k. It is found by turning round that edge.
DEVICE int face_beside(const Bulk& bulk, const Plan& plan, int c, int k) {
    const int a = bulk.face_node(c, (k + 1) % 3), b = bulk.face_node(c, (k + 2) % 3);
    int face = c ^ (k + 1);
    for (int turns = 0; turns < plan.count() && plan.is_inner(bulk, face); ++turns) face = bulk.other_face_at(bulk.opposite(face), a, b);
    return face;
}

constexpr float WALL_DISTANCE = 0.1f, WALL_COSINE = 0.7f;  // in sizes from its patch, and of its turn from it

// Whether each wall that the plan makes lies on its patch, and pinches nothing.
DEVICE_CALL bool has_sound_walls(const Bulk& bulk, const Plan& plan, const Apex& apex, float size) {
    const int own = plan.row[PLAN_APEX];
    bool sound = true;
    each_face(plan, [&](int c) {
        if (!sound || !plan.is_remade(bulk, c) || bulk.face_has(c, own)) return;
        for (int k = 0; k < 3 && sound; ++k) {
            const int other = face_beside(bulk, plan, c, k);
            if (plan.is_remade(bulk, other)) continue;
            // A face that holds the apex is left bare, and the cell beyond it takes the wall.
            if (bulk.face_has(other, own) && bulk.opposite(other) < 0) {
                sound = false;
                return;
            }
            const Position gone = bulk.at(bulk.face_node(c, k));
            const Position a = bulk.at(bulk.face_node(c, (k + 1) % 3)), b = bulk.at(bulk.face_node(c, (k + 2) % 3));
            const Arrow normal = unit(cross(a - apex.at, b - apex.at));
            const Arrow was = unit(cross(a - gone, b - gone));
            const Foot foot = nearest(bulk.guide, centre_of(apex.at, a, b), bulk.walls[c], Arrow{}, -1, WALL_DISTANCE * size);
            sound = foot.item >= 0 && magnitude(dot(foot.facing, normal)) > WALL_COSINE && dot(normal, was) > 0;
        }
    });
    return sound;
}

DEVICE Key claim_of(const Plan& plan, int number, int turn) { return Key(turn) << 41 | Key(plan.row[PLAN_RANK]) << 32 | scramble(number, turn); }

// A plan is stale once one of its bubbles has been edited.
DEVICE bool is_fresh(const Bulk& bulk, const Plan& plan, int tick) {
    bool fresh = plan.count() > 0;
    each_face(plan, [&](int c) { fresh = fresh && bulk.cells[c] >= 0 && bulk.stirred[bulk.cells[c]] < tick; });
    return fresh;
}

// A cell of the cone, before the cavity's cells go. Its apex is its node 0.
struct NewCell {
    int base;  // the face of the cavity that it stands on
    int nodes[3];
    int walls[4];
    int region;
};

// The cone's cells take the cavity's numbers, and then those from `spare` on.
DEVICE int number_in_cone(const Plan& plan, int n, int spare) { return n < plan.count() ? plan.cell(n) : spare + n - plan.count(); }

// What lies beyond the side of a new cell at edge k of its base: a wall, an old cell or another new one.
DEVICE int side_of(const Bulk& bulk, const Plan& plan, const NewCell* cone, int count, int n, int k, int spare) {
    const int other = face_beside(bulk, plan, cone[n].base, k);
    int beside = -1;
    for (int m = 0; m < count; ++m) beside = cone[m].base == other ? m : beside;
    if (beside < 0) return bulk.walls[other];
    const int a = cone[n].nodes[(k + 1) % 3];
    const int at_a = cone[beside].nodes[0] == a ? 0 : cone[beside].nodes[1] == a ? 1 : 2;
    return Bulk::link_to(4 * number_in_cone(plan, beside, spare) + 1 + (at_a + 1) % 3);  // there the edge runs back to a
}

// Where a remade wall meets a face that holds the apex, no new cell lies between, and the cell beyond takes the wall.
DEVICE void pass_on_walls(const Bulk& bulk, const Plan& plan, int apex) {
    each_face(plan, [&](int c) {
        if (!plan.is_remade(bulk, c) || bulk.face_has(c, apex)) return;
        for (int k = 0; k < 3; ++k) {
            const int other = face_beside(bulk, plan, c, k);
            if (!plan.is_remade(bulk, other) && bulk.face_has(other, apex)) bulk.walls[bulk.opposite(other)] = bulk.walls[c];
        }
    });
}

// A new bubble is numbered `added`.
DEVICE void carry_out(const Bulk& bulk, const Plan& plan, const double* spot, int sharp, int added, int spare, int tick) {
    const int apex = plan.row[PLAN_APEX] >= 0 ? plan.row[PLAN_APEX] : added;
    NewCell cone[MOST_FACES];
    int count = 0;
    float sizes = 0;
    each_face(plan, [&](int c) {
        bulk.stirred[bulk.cells[c]] = tick;
        sizes += bulk.size[bulk.cells[c]];
        if (!plan.is_base(bulk, c)) return;
        cone[count++] = {c, {bulk.face_node(c, 0), bulk.face_node(c, 1), bulk.face_node(c, 2)}, {bulk.walls[c]}, bulk.region[c / 4]};
    });
    for (int n = 0; n < count; ++n) {
        for (int k = 0; k < 3; ++k) cone[n].walls[k + 1] = side_of(bulk, plan, cone, count, n, k, spare);
    }
    pass_on_walls(bulk, plan, apex);

    each_face(plan, [&](int c) {
        detach(bulk, c);
        bulk.energy[c / 4] = 0;
    });
    if (apex == added) {
        bulk.size[apex] = sizes / (4 * plan.count());
        bulk.stirred[apex] = tick;
    }
    if (plan.row[PLAN_EDGE] >= 0 && plan.row[PLAN_EDGE] == plan.row[PLAN_EDGE + 1]) bulk.track[plan.row[PLAN_EDGE]] = DEAD;
    store(bulk.xyz, apex, point_at<3>(spot, 0));
    bulk.track[apex] = plan.row[PLAN_TRACK];
    bulk.home[apex] = plan.row[PLAN_HOME];

    for (int n = 0; n < count; ++n) {
        const int t = number_in_cone(plan, n, spare);
        bulk.region[t] = cone[n].region;
        for (int k = 0; k < 4; ++k) {
            attach(bulk, 4 * t + k, k ? cone[n].nodes[k - 1] : apex);
            bulk.walls[4 * t + k] = cone[n].walls[k];
            if (bulk.opposite(4 * t + k) >= 0) bulk.walls[bulk.opposite(4 * t + k)] = Bulk::link_to(4 * t + k);
        }
        bulk.energy[t] = energy_between(bulk, sharp, bulk.at(apex), bulk.size[apex], 4 * t, INVALID);
    }
}
