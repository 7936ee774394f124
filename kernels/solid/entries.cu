// The kernels of bubbles in solids. Those that take `rows` work on the bubbles, sites or cells listed there.
#include "../common/dynamics.cuh"
#include "crystal.cuh"
#include "probes.cuh"
#include "trials.cuh"

// Probes

// One way for all the points if `stride` is 0, and one for each if it is 3.
KERNEL(cast_rays, TREE_ARGS, const double* points, const double* ways, int stride, float start, float reach, int* items, float* distances) {
    FOR_EACH(i) {
        const Hit hit = first_hit(TREE, point_at<3>(points, i), ways + stride * i, start, reach);
        items[i] = hit.item;
        distances[i] = hit.distance;
    }
}

KERNEL(count_windings, TREE_ARGS, const double* points, const double* way, int* windings) {
    FOR_EACH(i) windings[i] = winding_along(TREE, point_at<3>(points, i), way);
}

KERNEL(flag_crowding, TREE_ARGS, const double* points, const float* sizes, float room, float reach, Flag* flags) {
    FOR_EACH(i) flags[i] = is_crowding(TREE, point_at<3>(points, i), room * sizes[i], reach * sizes[i]);
}

// Crystals. A site's depth is 0 if it is not there, and else one more than the least of its neighbours'.

KERNEL(place_crystal_sites, CRYSTAL_ARGS, const double* frame, const int* rows, double* points) {
    FOR_EACH(i) store(points, i, CRYSTAL.place(rows[i], frame));
}

// `steps`: `count` for each site of the basis, to its neighbours.
KERNEL(deepen_sites, CRYSTAL_ARGS, const int* steps, int count, const int* depths, int depth, int* deeper) {
    FOR_EACH(i) deeper[i] = depths[i] + (depths[i] == depth && CRYSTAL.all_reach(i / basis, steps + 4 * count * (i % basis), count, depths, depth));
}

KERNEL(number_sites, const int* rows, int first, int* numbers) { FOR_EACH(i) numbers[rows[i]] = first + int(i); }

// `steps`: to the four nodes of each of a unit cell's `count` tetrahedra.
KERNEL(flag_crystal_cells, CRYSTAL_ARGS, const int* steps, int count, const int* depths, int depth, Flag* flags) {
    FOR_EACH(i) flags[i] = CRYSTAL.all_reach(i / count, steps + 16 * (i % count), 4, depths, depth);
}

KERNEL(write_crystal_cells, CRYSTAL_ARGS, const int* steps, int count, const int* rows, const int* numbers, const int* site_regions, Index* mesh_cells, int* regions) {
    FOR_EACH(i) for (int k = 0; k < 4; ++k) {
        const Index site = CRYSTAL.site(rows[i] / count, steps + 16 * (rows[i] % count) + 4 * k);
        mesh_cells[4 * i + k] = numbers[site];
        regions[i] = site_regions[site];
    }
}

// The paper's dynamics

KERNEL(hash_balls, BUBBLE_ARGS, HASH_ARGS) { FOR_EACH(i) if (track[i] != DEAD) hash_bubble(HASH, point_at<3>(xy, i), size[i], i); }

KERNEL(list_ball_neighbours, BUBBLE_ARGS, HASH_ARGS, LIST_ARGS) { FOR_EACH(i) list_neighbours_of<3>(HASH, BUBBLES, LISTS, i); }

KERNEL(to_ball_spots, BUBBLE_ARGS, float spread, float* spots) { FOR_EACH(i) store(spots, i, spot_of(point_at<3>(xy, i), size[i], spread)); }

KERNEL(push_balls, const float* spots, LIST_ARGS, SPEED_ARGS, float* moved) { FOR_EACH(i) step_bubbles<float, 3>(spots, LISTS, i, SPEEDS, moved); }

KERNEL(follow_ball_spots, BUBBLE_ARGS, float spread, const float* spots) { FOR_EACH(i) follow_spot<3>(BUBBLES, i, spread, spots); }

KERNEL(survey_balls, BUBBLE_ARGS, LIST_ARGS, float* overlap, float* fusion, float* energy) {
    FOR_EACH(i) {
        const Survey found = survey_bubble<3>(BUBBLES, LISTS, i);
        overlap[i] = found.overlap;
        fusion[i] = found.fusion;
        energy[i] = found.energy;
    }
}

// Finishing

// The cells over an energy that have a bubble stirred since a tick, and their bubbles.
KERNEL(flag_bad_cells, BULK_ARGS, WEB_ARGS, TREE_ARGS, int sharp, float least, int since, Flag* flags, Flag* bubble_flags) {
    FOR_EACH(t) {
        const int* nodes = cells + 4 * t;
        const bool is_new = nodes[0] >= 0 && greater(greater(stirred[nodes[0]], stirred[nodes[1]]), greater(stirred[nodes[2]], stirred[nodes[3]])) >= since;
        flags[t] = is_new && energy_of(BULK, sharp, int(t)) > least && !BULK.is_in_layer(int(t));
        for (int k = 0; k < 4 && flags[t]; ++k) raise_flag(bubble_flags + nodes[k]);
    }
}

// Those of one colour; `colours` is a power of two.
KERNEL(move_balls, BULK_ARGS, WEB_ARGS, TREE_ARGS, TARGET_ARGS, const int* rows, int colour, int colours, int salt, int tick) {
    FOR_EACH(i) if (int(scramble(rows[i], salt) & (colours - 1)) == colour) move_ball(BULK, TARGET, rows[i], colours, salt, tick);
}

KERNEL(plan_flips, BULK_ARGS, WEB_ARGS, TREE_ARGS, TARGET_ARGS, const int* rows, int width, int* plans, double* spots) {
    FOR_EACH(i) plan_flip(BULK, TARGET, rows[i], {{plans + width * i}, spots + 3 * i, 0});
}

KERNEL(plan_trials, BULK_ARGS, WEB_ARGS, TREE_ARGS, TARGET_ARGS, const int* rows, int tries, int salt, int width, int* plans, double* spots) {
    FOR_EACH(i) plan_trial(BULK, TARGET, rows[i], tries, salt, {{plans + width * i}, spots + 3 * i, 0});
}

// A later turn's claims outrank an earlier one's, so they need no clearing.
KERNEL(claim_cavities, BULK_ARGS, WEB_ARGS, TREE_ARGS, const int* rows, int width, int* plans, int tick, int turn, Key* claims) {
    FOR_EACH(i) {
        const Plan plan{plans + width * i};
        if (!is_fresh(BULK, plan, tick)) plan.count() = 0;
        each_face(plan, [&](int c) { atomic_raise(claims + cells[c], claim_of(plan, rows[i], turn)); });
    }
}

KERNEL(flag_winning_plans, WEB_ARGS, const int* rows, int width, int* plans, int turn, const Key* claims, Flag* flags) {
    FOR_EACH(i) {
        const Plan plan{plans + width * i};
        bool wins = plan.count() > 0;
        each_face(plan, [&](int c) { wins = wins && claims[cells[c]] == claim_of(plan, rows[i], turn); });
        flags[i] = wins;
    }
}

// Each has one new bubble from `bubbles` on, and `room` new cells from `count` on, which it need not use.
KERNEL(carry_out_plans, BULK_ARGS, WEB_ARGS, TREE_ARGS, const int* chosen, int width, int* plans, const double* spots, int bubbles, int count, int room, int tick) {
    FOR_EACH(i) {
        const Plan plan{plans + Index(width) * chosen[i]};
        carry_out(BULK, plan, spots + 3 * Index(chosen[i]), bubbles + int(i), count + room * int(i), tick);
        plan.count() = 0;
    }
}

// For each lane's share: the cells that are not positive, their faces' marks, and their volume by their regions' weights.
// A face's mark changes sign with its direction, so inner faces cancel.
KERNEL(check_tetrahedra, const double* points, const Index* mesh_cells, const int* regions, const double* weights, Index count, Index lanes, double* findings) {
    FOR_EACH(i) {
        double flat = 0, sum = 0;
        unsigned marks = 0;
        FOR_SHARE(t, i, lanes, count) {
            double to[3][3];
            unsigned mark[4];
            UNROLL for (int k = 0; k < 4; ++k) mark[k] = scramble(unsigned(mesh_cells[4 * t + k]), 1) | 1;
            UNROLL for (int k = 0; k < 3; ++k) UNROLL for (int axis = 0; axis < 3; ++axis) to[k][axis] = points[3 * mesh_cells[4 * t + k + 1] + axis] - points[3 * mesh_cells[4 * t] + axis];
            UNROLL for (int k = 0; k < 4; ++k) {
                const unsigned a = mark[k ^ 1], b = mark[k ^ 2], c = mark[k ^ 3];
                marks += (a - b) * (b - c) * (c - a) * (a * b * c);
            }
            const double volume = turn_about(to[0], to[1], to[2]) / 6;
            flat += !(volume > 0);
            sum += volume * weights[regions[t]];
        }
        findings[3 * i] = flat; findings[3 * i + 1] = marks; findings[3 * i + 2] = sum;
    }
}
