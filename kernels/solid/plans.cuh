// Every edit of tetrahedra empties a cavity, and fills it with the cone from one bubble. A plan is a row of whole numbers.
#pragma once
#include "energy.cuh"

// The places in a plan: the count of its cells, 0 for none; the apex, or -1 for a new bubble; an edge whose walls are
// made anew, or twice a bubble that goes; the apex's track and home; the plan's rank; and then its cells.
constexpr int PLAN_COUNT = 0, PLAN_APEX = 1, PLAN_EDGE = 2, PLAN_TRACK = 4, PLAN_HOME = 5, PLAN_RANK = 6, PLAN_CELLS = 7;
constexpr int LARGEST_RING = 5, LARGEST_CAVITY = 57;
constexpr int MOST_ADDED = 16;  // cells, by one trial

struct Plan {
    int* row;
    DEVICE int& count() const { return row[PLAN_COUNT]; }
    DEVICE int& cell(int n) const { return row[PLAN_CELLS + n]; }
    DEVICE bool holds(int t) const {
        for (int n = 0; n < count(); ++n) if (cell(n) == t) return true;
        return false;
    }
    DEVICE bool is_remade(const Bulk& bulk, int c) const { return bulk.walls[c] >= 0 && bulk.face_has(c, row[PLAN_EDGE]) && bulk.face_has(c, row[PLAN_EDGE + 1]); }
    DEVICE bool is_inner(const Bulk& bulk, int c) const {
        for (int n = 0; n < count() && bulk.walls[c] < 0; ++n)
            if (cell(n) != c / 4 && bulk.has(cell(n), bulk.face_node(c, 0)) && bulk.has(cell(n), bulk.face_node(c, 1)) && bulk.has(cell(n), bulk.face_node(c, 2))) return true;
        return false;
    }
    // Whether a face gets a cell of the cone.
    DEVICE bool is_base(const Bulk& bulk, int c) const { return !bulk.face_has(c, row[PLAN_APEX]) && !is_remade(bulk, c) && !is_inner(bulk, c); }
    DEVICE void set(int apex, int one_end, int other_end) const { row[PLAN_APEX] = apex; row[PLAN_EDGE] = one_end; row[PLAN_EDGE + 1] = other_end; }
    DEVICE void take(const Plan& other, const Apex& apex, float gain, double* spot) const {
        for (int k = 0; k < PLAN_CELLS + other.count(); ++k) row[k] = other.row[k];
        row[PLAN_TRACK] = apex.track; row[PLAN_HOME] = apex.home; row[PLAN_RANK] = bits_of(gain) >> 22;
        store(spot, 0, apex.at);
    }
};

template <class Visit> DEVICE void each_face(const Plan& plan, Visit visit) {
    for (int n = 0; n < plan.count(); ++n) for (int c = 4 * plan.cell(n); c < 4 * plan.cell(n) + 4; ++c) visit(c);
}

// The face on the cavity's surface, in the same region, that meets face c at its edge k; or -1 if that is an inner one.
DEVICE int face_beside(const Bulk& bulk, const Plan& plan, int c, int k) {
    const int a = bulk.face_node(c, (k + 1) % 3), b = bulk.face_node(c, (k + 2) % 3);
    int found = -1;
    for (int n = 0; n < plan.count(); ++n) {
        const int t = plan.cell(n);
        if (!bulk.has(t, a) || !bulk.has(t, b) || bulk.region[t] != bulk.region[c / 4]) continue;
        for (int other = 4 * t; other < 4 * t + 4; ++other) UNROLL for (int j = 0; j < 3; ++j)
            if (bulk.face_node(other, j) == b && bulk.face_node(other, (j + 1) % 3) == a && !plan.is_inner(bulk, other)) found = other;
    }
    return found;
}

constexpr float WALL_DISTANCE = 0.1f, WALL_COSINE = 0.7f;  // in sizes from its patch, and of its turn from it

// Whether each wall that the plan makes lies on its patch, and pinches nothing.
DEVICE_CALL bool has_sound_walls(const Bulk& bulk, const Plan& plan, const Apex& apex, float size) {
    const int own = plan.row[PLAN_APEX];
    bool sound = true;
    each_face(plan, [&](int c) {
        if (!sound || !plan.is_remade(bulk, c) || bulk.face_has(c, own)) return;
        for (int k = 0; k < 3 && sound; ++k) {
            const int a = bulk.face_node(c, (k + 1) % 3), b = bulk.face_node(c, (k + 2) % 3), other = face_beside(bulk, plan, c, k);
            if (other >= 0 && plan.is_remade(bulk, other)) continue;
            // A face that holds the apex is left bare, and the cell beyond it takes the wall.
            if (other < 0 || (bulk.face_has(other, own) && (bulk.walls[other] >= 0 || bulk.opposite(other) < 0))) { sound = false; return; }
            const Arrow normal = unit(cross(bulk.at(a) - apex.at, bulk.at(b) - apex.at));
            const Arrow was = unit(cross(bulk.at(a) - bulk.at(bulk.face_node(c, k)), bulk.at(b) - bulk.at(bulk.face_node(c, k))));
            const Foot foot = nearest(bulk.guide, centre_of(apex.at, bulk.at(a), bulk.at(b)), bulk.walls[c], Arrow{}, -1, WALL_DISTANCE * size);
            sound = foot.item >= 0 && magnitude(dot(foot.facing, normal)) > WALL_COSINE && dot(normal, was) > 0;
        }
    });
    return sound;
}

DEVICE Key claim_of(const Plan& plan, int t, int turn) { return Key(turn) << 41 | Key(plan.row[PLAN_RANK]) << 32 | scramble(t, turn); }

// A plan is stale once one of its bubbles has been edited.
DEVICE bool is_fresh(const Bulk& bulk, const Plan& plan, int tick) {
    bool fresh = plan.count() > 0;
    each_face(plan, [&](int c) { fresh = fresh && bulk.cells[c] >= 0 && bulk.stirred[bulk.cells[c]] < tick; });
    return fresh;
}

// New cells take the old ones' numbers, and then those from `spare`. A new bubble is numbered `added`.
DEVICE void carry_out(const Bulk& bulk, const Plan& plan, const double* spot, int added, int spare, int tick) {
    const int apex = plan.row[PLAN_APEX] >= 0 ? plan.row[PLAN_APEX] : added;
    int nodes[MOST_FACES][3], walls[MOST_FACES][4], regions[MOST_FACES], count = 0;
    float sizes = 0;
    bool walled = false;
    each_face(plan, [&](int c) { walled = walled || bulk.walls[c] >= 0; });
    each_face(plan, [&](int c) {
        bulk.stirred[bulk.cells[c]] = tick;
        sizes += bulk.size[bulk.cells[c]];
        const bool is_base = plan.is_base(bulk, c), is_remade = plan.is_remade(bulk, c) && !bulk.face_has(c, apex);
        for (int k = 0; k < 3 && (is_base || is_remade); ++k) {
            const int other = walled ? face_beside(bulk, plan, c, k) : -1;
            if (is_base) {
                nodes[count][k] = bulk.face_node(c, k);
                walls[count][k + 1] = other < 0 || !(bulk.face_has(other, apex) || plan.is_remade(bulk, other)) ? -1 : bulk.walls[other];
            } else if (!plan.is_remade(bulk, other) && bulk.face_has(other, apex)) bulk.walls[bulk.opposite(other)] = bulk.walls[c];
        }
        if (is_base) { walls[count][0] = bulk.walls[c]; regions[count++] = bulk.region[c / 4]; }
    });
    each_face(plan, [&](int c) { detach(bulk, c); });
    if (apex == added) { bulk.first[apex] = -1; bulk.size[apex] = sizes / (4 * plan.count()); bulk.stirred[apex] = tick; }
    if (plan.row[PLAN_EDGE] >= 0 && plan.row[PLAN_EDGE] == plan.row[PLAN_EDGE + 1]) bulk.track[plan.row[PLAN_EDGE]] = DEAD;
    store(bulk.xyz, apex, point_at<3>(spot, 0));
    bulk.track[apex] = plan.row[PLAN_TRACK];
    bulk.home[apex] = plan.row[PLAN_HOME];
    for (int n = 0; n < count; ++n) {
        const int t = n < plan.count() ? plan.cell(n) : spare + n - plan.count();
        bulk.region[t] = regions[n];
        for (int k = 0; k < 4; ++k) { attach(bulk, 4 * t + k, k ? nodes[n][k - 1] : apex); bulk.walls[4 * t + k] = walls[n][k]; }
    }
}
