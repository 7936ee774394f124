// The kernels of bubbles on surfaces. Those that take `rows` work on the bubbles listed there.
#include "../common/order.cuh"
#include "edits.cuh"
#include "front.cuh"
#include "moves.cuh"

// BVHs

KERNEL(item_keys, const double* xyz, const int* items, const int* owner, Key* keys) {
    FOR_EACH(i) {
        const Position centre = centre_of(point_at<3>(xyz, items[3 * i]), point_at<3>(xyz, items[3 * i + 1]),
                                          point_at<3>(xyz, items[3 * i + 2]));
        keys[i] = Key(owner[i]) << (CURVE_BITS - DROPPED_BITS) | hilbert_key(centre) >> DROPPED_BITS;
    }
}

KERNEL(fit_boxes, BVH_ARGS, int level) {
    FOR_EACH(k) {
        fit_box(BVH, level, k);
    }
}

KERNEL(flag_crossing, BVH_ARGS, Flag* flags) {
    FOR_EACH(k) {
        flags[bvh_order[k]] = crosses_another(BVH, k);
    }
}

// Each point's closest point on its owner's items. Where none is within its reach, the item is -1 and the point stays.
KERNEL(find_closest_points, BVH_ARGS, const int* owners, const int* hints, const float* reach, double* points,
       int* items) {
    FOR_EACH(i) {
        const ClosestPoint closest = nearest(BVH, point_at<3>(points, i), owners[i], Arrow{}, hints[i], reach[i]);
        items[i] = closest.item;
        if (closest.item >= 0) store(points, i, place_of(BVH, closest, point_at<3>(points, i)));
    }
}

// Moves

KERNEL(step_on_surface_mesh, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, WEIGHT_ARGS, const int* rows, float gain,
       float momentum, float* velocity, double* moved, float* moved_size) {
    FOR_EACH(i) {
        Arrow speed = by_axis<float, 3>([&](int axis) { return velocity[3 * i + axis]; });
        const Snapping snapping = step_bubble(SURFACE_MESH, WEIGHTS, rows[i], gain, momentum, speed);
        for (int axis = 0; axis < 3; ++axis)
            velocity[3 * i + axis] = speed[axis];
        store(moved, i, snapping.at);
        moved_size[i] = snapping.size;
        hint[rows[i]] = snapping.hint;
    }
}

KERNEL(follow_steps, SURFACE_MESH_ARGS, const int* rows, const double* moved, const float* moved_size) {
    FOR_EACH(i) {
        store(xyz, rows[i], point_at<3>(moved, i));
        size[rows[i]] = moved_size[i];
    }
}

// Crystals

KERNEL(flag_front, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, Flag* flags) {
    FOR_EACH(v) {
        flags[v] = is_at_front(SURFACE_MESH, int(v));
    }
}

KERNEL(aim_at_sites, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, const int* rows, float pull, float clearance,
       float* displacements) {
    FOR_EACH(i) {
        const Arrow displacement = displacement_to_site(SURFACE_MESH, rows[i], pull, clearance);
        for (int axis = 0; axis < 3; ++axis)
            displacements[3 * i + axis] = displacement[axis];
    }
}

KERNEL(age_front, SURFACE_MESH_ARGS, const int* rows, const float* displacements, float near) {
    FOR_EACH(i) {
        const bool arrived = length(Arrow{{displacements[3 * i], displacements[3 * i + 1], displacements[3 * i + 2]}}) <
                             near * size[rows[i]];
        age[rows[i]] += arrived ? SETTLING_AGE : 1;
    }
}

// Measures

KERNEL(measure_stretches, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, float* stretches) {
    FOR_EACH(v) {
        stretches[v] = mean_stretch(SURFACE_MESH, int(v));
    }
}

KERNEL(flag_sharp, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, const int* rows, float cosine, Flag* flags) {
    FOR_EACH(i) {
        FOR_CORNERS(c, SURFACE_MESH, rows[i]) {
            if (is_sharp(SURFACE_MESH, c, cosine)) flag_triangle(CORNER_TABLE, c, flags);
        }
    }
}

KERNEL(flag_rings, CORNER_TABLE_ARGS, const int* rows, Flag* flags) {
    FOR_EACH(i) {
        FOR_CORNERS(c, CORNER_TABLE, rows[i]) {
            flag_triangle(CORNER_TABLE, c, flags);
        }
    }
}

// Edits. A later round's claims outrank an earlier one's, so they need no clearing.

KERNEL(propose_changes, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, RULE_ARGS, const int* rows, int round, int salt,
       int* changes, Key* claims) {
    FOR_EACH(i) {
        const int v = rows[i];
        const Change change =
            classification[v] == DEAD ? Change{NO_CHANGE, -1} : wanted_change(SURFACE_MESH, v, RULES, salt);
        changes[2 * i] = change.kind;
        changes[2 * i + 1] = change.other;
        if (change.kind != NO_CHANGE) {
            each_touched(SURFACE_MESH, v, change,
                         [&](int u) { atomic_raise(claims + u, Key(round) << 32 | scramble(v, salt)); });
        }
    }
}

// A change that lost a bubble to another is dropped. Either way its bubbles are `dirty`, to be looked at again.
KERNEL(settle_claims, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, const int* rows, int round, int salt,
       int* changes, const Key* claims, Flag* splitting, Flag* dirty) {
    FOR_EACH(i) {
        const Change change{changes[2 * i], changes[2 * i + 1]};
        bool wins = change.kind != NO_CHANGE;
        if (wins) {
            each_touched(SURFACE_MESH, rows[i], change,
                         [&](int u) { wins = wins && claims[u] == (Key(round) << 32 | scramble(rows[i], salt)); });
        }
        if (change.kind != NO_CHANGE) raise_flag(dirty + rows[i]);
        if (wins) each_touched(SURFACE_MESH, rows[i], change, [&](int u) { raise_flag(dirty + u); });
        if (!wins) changes[2 * i] = NO_CHANGE;
        splitting[i] = wins && change.kind == SPLIT_EDGE;
    }
}

KERNEL(flip_and_collapse, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, const int* rows, const int* changes) {
    FOR_EACH(i) {
        if (changes[2 * i] == FLIP_EDGE) flip_edge(SURFACE_MESH, rows[i], changes[2 * i + 1]);
        if (changes[2 * i] == COLLAPSE_EDGE) collapse_edge(SURFACE_MESH, rows[i], changes[2 * i + 1]);
    }
}

// `fan`: the most triangles on an edge.
KERNEL(split_edges, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, const int* rows, const int* changes,
       const int* chosen, int bubbles, int triangles, int fan, Flag* dirty) {
    FOR_EACH(i) {
        split_edge(SURFACE_MESH, rows[chosen[i]], changes[2 * Index(chosen[i]) + 1], bubbles + int(i),
                   triangles + fan * int(i));
        dirty[bubbles + i] = 1;
    }
}

// Division of every long edge at once. One side stands for its edge.

KERNEL(flag_long_sides, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, float longest, Flag* flags) {
    FOR_EACH(c) {
        const int v = lesser(cells[c], CORNER_TABLE.ahead(int(c)));
        const int u = greater(cells[c], CORNER_TABLE.ahead(int(c)));
        flags[c] = SURFACE_MESH.stretch(v, u) > longest && SURFACE_MESH.side_between(v, u) == c;
    }
}

KERNEL(add_middles, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, const int* sides, int bubbles, int* middles) {
    FOR_EACH(i) {
        add_middle(SURFACE_MESH, sides[i], bubbles + int(i));
        FOR_CORNERS(c, CORNER_TABLE, cells[sides[i]]) {
            const int side = SURFACE_MESH.side_to(c, CORNER_TABLE.ahead(sides[i]));
            if (side >= 0) middles[side] = bubbles + int(i);
        }
    }
}

KERNEL(divide_cells, SURFACE_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, const int* middles, int* new_cells,
       int* new_constraints, int* new_patch) {
    FOR_EACH(t) {
        divide_cell(SURFACE_MESH, t, middles, new_cells, new_constraints, new_patch);
    }
}

KERNEL(renumber, const int* numbers, int* values) {
    FOR_EACH(i) {
        values[i] = numbers[values[i]];
    }
}
