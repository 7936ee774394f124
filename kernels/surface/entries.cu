// The kernels of bubbles on surfaces. Those that take `rows` work on the bubbles listed there.
#include "../common/order.cuh"
#include "edits.cuh"
#include "front.cuh"
#include "moves.cuh"

// Trees

KERNEL(item_keys, const double* xyz, const int* items, const int* owner, Key* keys) {
    FOR_EACH(i) {
        const Position centre = centre_of(point_at<3>(xyz, items[3 * i]), point_at<3>(xyz, items[3 * i + 1]), point_at<3>(xyz, items[3 * i + 2]));
        keys[i] = Key(owner[i]) << (CURVE_BITS - DROPPED_BITS) | hilbert_key(centre) >> DROPPED_BITS;
    }
}

KERNEL(fit_boxes, TREE_ARGS, int level) { FOR_EACH(k) fit_box(TREE, level, k); }

KERNEL(flag_crossing, TREE_ARGS, Flag* flags) { FOR_EACH(k) flags[tree_order[k]] = crosses_another(TREE, k); }

// Each point's foot on its owner's items. Where none is within its reach, the item is -1 and the point stays.
KERNEL(find_feet, TREE_ARGS, const int* owners, const int* hints, const float* reach, double* points, int* items) {
    FOR_EACH(i) {
        const Foot foot = nearest(TREE, point_at<3>(points, i), owners[i], Arrow{}, hints[i], reach[i]);
        items[i] = foot.item;
        if (foot.item >= 0) store(points, i, place_of(TREE, foot, point_at<3>(points, i)));
    }
}

// Moves

KERNEL(step_on_skin, SKIN_ARGS, WEB_ARGS, TREE_ARGS, WEIGHT_ARGS, const int* rows, float gain, float momentum, float* velocity, double* moved, float* moved_size) {
    FOR_EACH(i) {
        Arrow speed = by_axis<float, 3>([&](int axis) { return velocity[3 * i + axis]; });
        const Landing landing = step_bubble(SKIN, WEIGHTS, rows[i], gain, momentum, speed);
        for (int axis = 0; axis < 3; ++axis) velocity[3 * i + axis] = speed[axis];
        store(moved, i, landing.at);
        moved_size[i] = landing.size;
        home[rows[i]] = landing.home;
    }
}

KERNEL(follow_steps, SKIN_ARGS, const int* rows, const double* moved, const float* moved_size) {
    FOR_EACH(i) { store(xyz, rows[i], point_at<3>(moved, i)); size[rows[i]] = moved_size[i]; }
}

// Crystals

KERNEL(flag_front, SKIN_ARGS, WEB_ARGS, TREE_ARGS, Flag* flags) { FOR_EACH(v) flags[v] = is_at_front(SKIN, int(v)); }

KERNEL(aim_at_sites, SKIN_ARGS, WEB_ARGS, TREE_ARGS, const int* rows, float pull, float room, float* ways) {
    FOR_EACH(i) {
        const Arrow way = way_to_site(SKIN, rows[i], pull, room);
        for (int axis = 0; axis < 3; ++axis) ways[3 * i + axis] = way[axis];
    }
}

KERNEL(age_front, SKIN_ARGS, const int* rows, const float* ways, float near) {
    FOR_EACH(i) {
        const bool arrived = length(Arrow{{ways[3 * i], ways[3 * i + 1], ways[3 * i + 2]}}) < near * size[rows[i]];
        age[rows[i]] += arrived ? SETTLING_AGE : 1;
    }
}

// Measures

KERNEL(measure_stretches, SKIN_ARGS, WEB_ARGS, TREE_ARGS, float* stretches) { FOR_EACH(v) stretches[v] = mean_stretch(SKIN, int(v)); }

KERNEL(flag_sharp, SKIN_ARGS, WEB_ARGS, TREE_ARGS, const int* rows, float cosine, Flag* flags) {
    FOR_EACH(i) FOR_CORNERS(c, SKIN, rows[i]) if (is_sharp(SKIN, c, cosine)) flag_triangle(WEB, c, flags);
}

KERNEL(flag_rings, WEB_ARGS, const int* rows, Flag* flags) {
    FOR_EACH(i) FOR_CORNERS(c, WEB, rows[i]) flag_triangle(WEB, c, flags);
}

// Edits. A later round's claims outrank an earlier one's, so they need no clearing.

KERNEL(propose_changes, SKIN_ARGS, WEB_ARGS, TREE_ARGS, RULE_ARGS, const int* rows, int round, int salt, int* changes, Key* claims) {
    FOR_EACH(i) {
        const int v = rows[i];
        const Change change = track[v] == DEAD ? Change{NO_CHANGE, -1} : wanted_change(SKIN, v, RULES, salt);
        changes[2 * i] = change.kind;
        changes[2 * i + 1] = change.other;
        if (change.kind != NO_CHANGE) each_touched(SKIN, v, change, [&](int u) { atomic_raise(claims + u, Key(round) << 32 | scramble(v, salt)); });
    }
}

// A change that lost a bubble to another is dropped. Either way its bubbles are `stirred`, to be looked at again.
KERNEL(settle_claims, SKIN_ARGS, WEB_ARGS, TREE_ARGS, const int* rows, int round, int salt, int* changes, const Key* claims, Flag* splitting, Flag* stirred) {
    FOR_EACH(i) {
        const Change change{changes[2 * i], changes[2 * i + 1]};
        bool wins = change.kind != NO_CHANGE;
        if (wins) each_touched(SKIN, rows[i], change, [&](int u) { wins = wins && claims[u] == (Key(round) << 32 | scramble(rows[i], salt)); });
        if (change.kind != NO_CHANGE) raise_flag(stirred + rows[i]);
        if (wins) each_touched(SKIN, rows[i], change, [&](int u) { raise_flag(stirred + u); });
        if (!wins) changes[2 * i] = NO_CHANGE;
        splitting[i] = wins && change.kind == SPLIT_EDGE;
    }
}

KERNEL(flip_and_collapse, SKIN_ARGS, WEB_ARGS, TREE_ARGS, const int* rows, const int* changes) {
    FOR_EACH(i) {
        if (changes[2 * i] == FLIP_EDGE) flip_edge(SKIN, rows[i], changes[2 * i + 1]);
        if (changes[2 * i] == COLLAPSE_EDGE) collapse_edge(SKIN, rows[i], changes[2 * i + 1]);
    }
}

// `fan`: the most triangles on an edge.
KERNEL(split_edges, SKIN_ARGS, WEB_ARGS, TREE_ARGS, const int* rows, const int* changes, const int* chosen, int bubbles, int triangles, int fan, Flag* stirred) {
    FOR_EACH(i) {
        split_edge(SKIN, rows[chosen[i]], changes[2 * Index(chosen[i]) + 1], bubbles + int(i), triangles + fan * int(i));
        stirred[bubbles + i] = 1;
    }
}

// Division of every long edge at once. One side stands for its edge.

KERNEL(flag_long_sides, SKIN_ARGS, WEB_ARGS, TREE_ARGS, float longest, Flag* flags) {
    FOR_EACH(c) {
        const int v = lesser(cells[c], WEB.ahead(int(c))), u = greater(cells[c], WEB.ahead(int(c)));
        flags[c] = SKIN.stretch(v, u) > longest && SKIN.side_between(v, u) == c;
    }
}

KERNEL(add_middles, SKIN_ARGS, WEB_ARGS, TREE_ARGS, const int* sides, int bubbles, int* middles) {
    FOR_EACH(i) {
        add_middle(SKIN, sides[i], bubbles + int(i));
        FOR_CORNERS(c, WEB, cells[sides[i]]) {
            const int side = SKIN.side_to(c, WEB.ahead(sides[i]));
            if (side >= 0) middles[side] = bubbles + int(i);
        }
    }
}

KERNEL(divide_cells, SKIN_ARGS, WEB_ARGS, TREE_ARGS, const int* middles, int* new_cells, int* new_walls, int* new_patch) {
    FOR_EACH(t) divide_cell(SKIN, t, middles, new_cells, new_walls, new_patch);
}

KERNEL(renumber, const int* numbers, int* values) { FOR_EACH(i) values[i] = numbers[values[i]]; }
