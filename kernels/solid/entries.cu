// The kernels of bubbles in solids. Those that take `rows` work on the bubbles, sites or cells listed there.
#include "../common/dynamics.cuh"
#include "../common/formulas.cuh"
#include "crystal.cuh"
#include "measure.cuh"
#include "moves.cuh"
#include "probes.cuh"
#include "stacks.cuh"
#include "stars.cuh"
#include "resizing.cuh"

// Probes

// One way for all the points if `stride` is 0, and one for each if it is 3.
KERNEL(cast_rays, BVH_ARGS, const double* points, const double* directions, int stride, float start, float reach,
       int* items, float* distances) {
    FOR_EACH(i) {
        const Hit hit = first_hit(BVH, point_at<3>(points, i), directions + stride * i, start, reach);
        items[i] = hit.item;
        distances[i] = hit.distance;
    }
}

KERNEL(find_solid_regions, BVH_ARGS, const int* sides, const double* points, const double* direction, int* regions) {
    FOR_EACH(i) {
        regions[i] = region_at(BVH, sides, point_at<3>(points, i), direction);
    }
}

KERNEL(flag_near_faces, BVH_ARGS, const double* points, const float* distances, Flag* flags) {
    FOR_EACH(i) {
        flags[i] = may_lie_within(BVH, point_at<3>(points, i), distances[i]);
    }
}

KERNEL(count_windings, BVH_ARGS, const double* points, const double* direction, int* windings) {
    FOR_EACH(i) {
        windings[i] = winding_along(BVH, point_at<3>(points, i), direction);
    }
}

KERNEL(flag_crowding, BVH_ARGS, const double* points, const float* sizes, float clearance, float reach, Flag* flags) {
    FOR_EACH(i) {
        flags[i] = is_crowding(BVH, point_at<3>(points, i), clearance * sizes[i], reach * sizes[i]);
    }
}

// Clouds of points

KERNEL(point_keys, const double* points, Key* keys) {
    FOR_EACH(i) {
        keys[i] = hilbert_key(point_at<3>(points, i));
    }
}

KERNEL(fit_cloud_boxes, CLOUD_ARGS, int level) {
    FOR_EACH(k) {
        fit_cloud_box(CLOUD, level, k);
    }
}

// `lowest` gets the point that lowers each size, or -1.
KERNEL(lower_to_cones, CLOUD_ARGS, const double* points, float grade, float* sizes, int* lowest) {
    FOR_EACH(i) {
        const Allowed allowed = least_cone(CLOUD, point_at<3>(points, i), grade, sizes[i]);
        sizes[i] = allowed.size;
        lowest[i] = allowed.point;
    }
}

// Where the formula is not positive, or has no value, the size becomes UNDEFINED_SIZE.
KERNEL(lower_to_formula, PROGRAM_ARGS, const double* points, float* sizes) {
    FOR_BATCHES(first, count, BATCH_WIDTH) {
        double values[BATCH_WIDTH];
        run_program(PROGRAM, points + 3 * first, count, values);
        for (int lane = 0; lane < count; ++lane) {
            float& size = sizes[first + lane];
            size = values[lane] > 0 ? lesser(size, float(values[lane])) : UNDEFINED_SIZE;
        }
    }
}

// Those that lie within `reach` of the cloud's, in the mean of their two sizes.
KERNEL(flag_touching, CLOUD_ARGS, const double* points, const float* sizes, float reach, Flag* flags) {
    FOR_EACH(i) {
        flags[i] = 0;
        CLOUD.each_touching(point_at<3>(points, i), sizes[i], FAR_AWAY, reach, [&](int) { return !(flags[i] = 1); });
    }
}

// Crystals. A site's depth is 0 if it is not there, and else one more than the least of its neighbours'.

KERNEL(place_crystal_sites, CRYSTAL_ARGS, const int* rows, double* points) {
    FOR_EACH(i) {
        store(points, i, CRYSTAL.place(rows[i]));
    }
}

// A ball round each octant's sites. `spans`: (g, 4), the offset of its middle from its first site, and its radius,
// before the grain's map. `sizes` gets one that is too large for the grain by more than cones of `grade` fall within
// the ball.
KERNEL(offer_octants, CRYSTAL_ARGS, const double* spans, float grade, double* centres, float* radii, float* sizes) {
    FOR_EACH(i) {
        const int octant = int(i);
        const int site = CRYSTAL.site_in(&octant, 0);
        const int number = CRYSTAL.grain_of(site);
        const Grain grain = CRYSTAL.grain(number);
        const Arrow to_middle = by_axis<float, 3>([&](int axis) { return spans[4 * number + axis]; });
        const Ball ball = grain.ball_round(CRYSTAL.straight_place(site) + to_middle, float(spans[4 * number + 3]));
        store(centres, i, ball.centre);
        radii[i] = ball.radius;
        sizes[i] = lesser(grain.largest_ratio() * grain.sizes_within(ball).most + grade * ball.radius, LARGEST_OFFER);
    }
}

// Flag those that may hold a site, once cones have lowered the `sizes`. The user asks for no size under `smallest`.
// `block_regions`: (b, 2), the region at each block's centre, and whether a face lies near. `octant_regions` gets the
// like.
KERNEL(screen_octants, CRYSTAL_ARGS, BVH_ARGS, const int* sides, const double* direction, const int* block_regions,
       float smallest, float grade, float reach, const double* centres, const float* radii, const float* sizes,
       int* octant_regions, Flag* flags) {
    FOR_EACH(i) {
        const Grain grain = CRYSTAL.grain(blocks[4 * (i / 8) + 3]);
        const Ball ball{point_at<3>(centres, i), radii[i]};
        const Range own = grain.sizes_within(ball);
        const float change = grade * ball.radius;
        const bool may_serve = sizes[i] + change >= grain.least_ratio() * own.least &&
                               lesser(smallest, sizes[i] - change) < 0.9999f * grain.largest_ratio() * own.most;
        const bool is_unsure = may_serve && block_regions[2 * (i / 8) + 1];
        const bool is_near_face = is_unsure && may_lie_within(BVH, ball.centre, ball.radius + reach * own.most);
        const int region =
            is_unsure && !is_near_face ? region_at(BVH, sides, ball.centre, direction) : block_regions[2 * (i / 8)];
        octant_regions[2 * i] = region;
        octant_regions[2 * i + 1] = is_near_face;
        flags[i] = may_serve && (is_near_face || region >= 0);
    }
}

// The sites of some octants. Each gets a size that is too large for its grain, or `largest`, for later steps to lower.
KERNEL(offer_crystal_sites, CRYSTAL_ARGS, const int* octants, float largest, double* points, float* sizes) {
    FOR_EACH(i) {
        const int site = CRYSTAL.site_in(octants, int(i));
        const Position p = CRYSTAL.place(site);
        const Grain grain = CRYSTAL.grain(CRYSTAL.grain_of(site));
        store(points, i, p);
        sizes[i] = lesser(largest, 1.001f * grain.largest_ratio() * grain.size_at(p));
    }
}

// Flag those that lie inside, and that their grain may serve at a size from `smallest` to the one that they have.
KERNEL(screen_crystal_sites, CRYSTAL_ARGS, BVH_ARGS, const int* sides, const double* direction, const int* octants,
       const int* octant_regions, float smallest, const double* points, const float* sizes, int* regions, Flag* flags) {
    FOR_EACH(i) {
        const Position p = point_at<3>(points, i);
        const Index octant = octants[int(i) / (OCTANT_CELLS * basis)];
        const int number = blocks[4 * (octant / 8) + 3];
        const bool is_known = sizes[i] <= smallest;
        const bool may_serve = is_known ? sizes[i] == UNDEFINED_SIZE || CRYSTAL.owns(number, p, sizes[i])
                                        : CRYSTAL.grain(number).may_serve(p, smallest, sizes[i]);
        regions[i] = !may_serve                       ? -1
                     : octant_regions[2 * octant + 1] ? region_at(BVH, sides, p, direction)
                                                      : octant_regions[2 * octant];
        flags[i] = regions[i] >= 0;
    }
}

// Of those that passed, with the sizes `asked` there: the ones that their grain owns, and that crowd no face, are
// present. The last three arrays are those of all the sites.
KERNEL(keep_crystal_sites, CRYSTAL_ARGS, BVH_ARGS, const int* octants, const int* octant_regions, const int* rows,
       const float* asked, float clearance, float reach, const double* points, const float* sizes, const int* regions,
       Flag* depths, float* site_sizes, int* site_regions) {
    FOR_EACH(k) {
        const int i = rows[k];
        const int site = CRYSTAL.site_in(octants, i);
        const int number = CRYSTAL.grain_of(site);
        const Position p = point_at<3>(points, i);
        const float target = lesser(sizes[i], asked[k]);
        if (target == UNDEFINED_SIZE) depths[site] = UNDEFINED_DEPTH;
        if (!CRYSTAL.owns(number, p, target)) continue;
        const float size = CRYSTAL.grain(number).size_at(p);
        const bool is_near_face = octant_regions[2 * Index(octants[i / (OCTANT_CELLS * basis)]) + 1];
        if (is_near_face && is_crowding(BVH, p, clearance * size, reach * size)) continue;
        depths[site] = 1;
        site_sizes[site] = target;
        site_regions[site] = regions[i];
    }
}

// Where grains meet, a site gives way to one of an earlier grain that lies within `clearance` sizes, and that `stays`.
// One that `is_alone` has none so near.
KERNEL(thin_out_seams, CLOUD_ARGS, const int* grain_of, float clearance, const Flag* is_alone, const Flag* stays,
       Flag* still_stays) {
    FOR_EACH(leaf) {
        const int v = cloud_order[leaf];
        bool is_clear = true;
        if (!is_alone[v]) {
            CLOUD.each_within(CLOUD.at(v), clearance * cloud_size[v],
                              [&](int u) { return is_clear = !(grain_of[u] < grain_of[v] && stays[u]); });
        }
        still_stays[v] = is_clear;
    }
}

// `steps`: `count` for each site of the basis, to its neighbours.
KERNEL(deepen_sites, CRYSTAL_ARGS, const int* steps, int count, const Flag* depths, int depth, Flag* deeper) {
    FOR_EACH(i) {
        const int site = int(i);
        deeper[i] =
            depths[i] + (depths[i] == depth &&
                         CRYSTAL.all_reach(site / basis, steps + 4 * count * (site % basis), count, depths, depth));
    }
}

KERNEL(number_sites, const int* rows, int first, int* numbers) {
    FOR_EACH(i) {
        numbers[rows[i]] = first + int(i);
    }
}

// `steps`: to the four nodes of each of a unit cell's `count` tetrahedra.
KERNEL(flag_crystal_cells, CRYSTAL_ARGS, const int* steps, int count, const Flag* depths, int depth, Flag* flags) {
    FOR_EACH(cell) {
        for (int k = 0; k < count; ++k)
            flags[count * cell + k] = CRYSTAL.all_reach(int(cell), steps + 16 * k, 4, depths, depth);
    }
}

KERNEL(write_crystal_cells, CRYSTAL_ARGS, const int* steps, int count, const int* rows, const int* numbers,
       const int* site_regions, Index* mesh_cells, int* regions) {
    FOR_EACH(i) {
        const int cell = rows[i] / count;
        const int* to_nodes = steps + 16 * (rows[i] % count);
        int sites[4];
        UNROLL
        for (int k = 0; k < 4; ++k)
            sites[k] = CRYSTAL.site(cell, to_nodes + 4 * k);
        UNROLL
        for (int k = 0; k < 4; ++k)
            mesh_cells[4 * i + k] = numbers[sites[k]];
        regions[i] = site_regions[sites[3]];
    }
}

// Stars. They are found in the cloud's order, and their cells wait in a `pool` of `capacity` rows, in no fixed order.

// `shares`: (n, 2), where each bubble's cells start in the pool, and how many there are or UNSURE. `used` counts the
// pool's rows.
KERNEL(wrap_stars, CLOUD_ARGS, const int* fan_start, const int* fan_faces, int frozen, const int* regions, int capacity,
       int* used, int* pool, int* shares) {
    FOR_EACH(leaf) {
        const int v = cloud_order[leaf];
        Owned owned;
        owned.count = 0;
        if (v >= frozen) find_star(CLOUD, {fan_start, fan_faces}, v, frozen, regions[v], owned);
        const int start = owned.count > 0 ? atomic_add(used, owned.count) : 0;
        shares[2 * Index(v)] = start;
        shares[2 * Index(v) + 1] = owned.count;
        for (int n = 0; n < owned.count && start + owned.count <= capacity; ++n) {
            UNROLL
            for (int k = 0; k < 4; ++k)
                pool[4 * Index(start + n) + k] = owned.cells[n][k];
        }
    }
}

// Count each bubble's cells that have no node which is left to the host.
KERNEL(sift_stars, const int* order, const Flag* is_left, const int* pool, const int* shares, int* counts) {
    FOR_EACH(leaf) {
        counts[leaf] = 0;
        each_sure_cell(order[leaf], is_left, pool, shares, [&](const int*) { ++counts[leaf]; });
    }
}

// `ends`: the running sum of the counts.
KERNEL(write_star_cells, const int* order, const Flag* is_left, const int* pool, const int* shares, const int* ends,
       int* cells, int* regions) {
    FOR_EACH(leaf) {
        Index t = leaf ? ends[leaf - 1] : 0;
        each_sure_cell(order[leaf], is_left, pool, shares, [&](const int* owned) {
            cells[4 * t] = order[leaf];
            UNROLL
            for (int k = 0; k < 3; ++k)
                cells[4 * t + k + 1] = owned[k];
            regions[t++] = owned[3];
        });
    }
}

// For each lane's share of the cells: the marks of their faces, times odd numbers for their regions.
// Faces among implicit nodes, beyond which the cells are the crystal's, are left out.
KERNEL(sum_face_marks, const int* cells, const int* regions, int frozen, Index count, Index lanes, int* sums) {
    FOR_EACH(i) {
        unsigned sum = 0;
        FOR_SHARE(t, i, lanes, count) {
            const int* nodes = cells + 4 * t;
            unsigned marks[4], of_cell = 0;
            UNROLL
            for (int k = 0; k < 4; ++k)
                marks[k] = node_mark(nodes[k]);
            UNROLL
            for (int k = 0; k < 4; ++k) {
                const bool is_active = greater(nodes[k ^ 1], greater(nodes[k ^ 2], nodes[k ^ 3])) >= frozen;
                of_cell += is_active * face_mark(marks[k ^ 1], marks[k ^ 2], marks[k ^ 3]);
            }
            sum += of_cell * unsigned(2 * regions[t] + 1);
        }
        sums[i] = int(sum);
    }
}

// The paper's dynamics

KERNEL(hash_balls, BUBBLE_ARGS, HASH_ARGS) {
    FOR_EACH(i) {
        if (classification[i] != DEAD) hash_bubble(HASH, point_at<3>(xy, i), size[i], i);
    }
}

KERNEL(list_ball_neighbours, BUBBLE_ARGS, HASH_ARGS, LIST_ARGS) {
    FOR_EACH(i) {
        list_neighbours_of<3>(HASH, BUBBLES, LISTS, i);
    }
}

KERNEL(list_touching_balls, CLOUD_ARGS, LIST_ARGS, float reach) {
    FOR_EACH(i) {
        list_touching(CLOUD, LISTS, int(i), reach);
    }
}

KERNEL(to_ball_spots, BUBBLE_ARGS, float spread, float* spots) {
    FOR_EACH(i) {
        store(spots, i, spot_of(point_at<3>(xy, i), size[i], spread));
    }
}

KERNEL(push_balls, const float* spots, LIST_ARGS, SPEED_ARGS, float* moved) {
#ifdef GPUBPM_CPU
    for (; begin + LANE_COUNT <= end; begin += LANE_COUNT)
        step_bubbles<Floats, 3>(spots, LISTS, begin, SPEEDS, moved);
#endif
    FOR_EACH(i) {
        step_bubbles<float, 3>(spots, LISTS, i, SPEEDS, moved);
    }
}

KERNEL(follow_ball_spots, BUBBLE_ARGS, float spread, const float* spots) {
    FOR_EACH(i) {
        follow_spot<3>(BUBBLES, i, spread, spots);
    }
}

KERNEL(survey_balls, BUBBLE_ARGS, LIST_ARGS, float* overlap, float* fusion, float* energy) {
    FOR_EACH(i) {
        const Survey found = survey_bubble<3>(BUBBLES, LISTS, i);
        overlap[i] = found.overlap;
        fusion[i] = found.fusion;
        energy[i] = found.energy;
    }
}

// Finishing

// On both sides of each triangle.
KERNEL(mark_constraints, VOLUME_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, const int* triangles, const int* patch) {
    FOR_EACH(i) {
        for (int side = 0; side < 2; ++side) {
            const int face =
                VOLUME_MESH.face_with(triangles[3 * i], triangles[3 * i + 1 + side], triangles[3 * i + 2 - side]);
            if (face >= 0) constraints[face] = patch[i];
        }
    }
}

KERNEL(link_faces, VOLUME_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS) {
    FOR_EACH(v) {
        link_faces_at(VOLUME_MESH, int(v));
    }
}

// After cells have been dropped: `numbers` has each old cell's new number. Constraints and the ends of lists stay.
KERNEL(renumber_links, CORNER_TABLE_ARGS, const int* numbers, Index bubbles) {
    FOR_EACH(c) {
        const auto renumbered = [&](int corner) { return corner < 0 ? corner : 4 * numbers[corner / 4] + corner % 4; };
        next_corner[c] = renumbered(next_corner[c]);
        if (constraints[c] < UNLINKED)
            constraints[c] = VolumeMesh::link_to(renumbered(VolumeMesh::link_to(constraints[c])));
        if (c < bubbles) first_corner[c] = renumbered(first_corner[c]);
    }
}

// Those that have a bubble changed since a tick.
KERNEL(rate_tetrahedra, VOLUME_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, int sharp, int since) {
    FOR_BATCHES(first, count, RATED_RUN) {
        if (sharp && stretched)
            rate_cells_from<true, true>(VOLUME_MESH, int(first), count, since);
        else if (sharp)
            rate_cells_from<true, false>(VOLUME_MESH, int(first), count, since);
        else if (stretched)
            rate_cells_from<false, true>(VOLUME_MESH, int(first), count, since);
        else
            rate_cells_from<false, false>(VOLUME_MESH, int(first), count, since);
    }
}

// The cells over an energy that have a bubble changed since a tick; or, for `of_bubbles`, their bubbles.
KERNEL(flag_bad_cells, VOLUME_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, float least, int since, int of_bubbles,
       Flag* flags) {
    FOR_EACH(t) {
        const bool is_bad =
            energy[t] > least && VOLUME_MESH.last_dirty(int(t)) >= since && !VOLUME_MESH.is_in_layer(int(t));
        if (!of_bubbles)
            flags[t] = is_bad;
        else if (is_bad)
            UNROLL
        for (int k = 0; k < 4; ++k)
            raise_flag(flags + cells[4 * t + k]);
    }
}

KERNEL(move_balls, VOLUME_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, OBJECTIVE_ARGS, const int* rows, float gain,
       float momentum, float blend, float* velocity, double* moved) {
    FOR_BATCHES(first, count, BATCH_WIDTH) {
        const Stride stride{gain, momentum, blend};
        if (stretched)
            step_balls<true>(VOLUME_MESH, OBJECTIVE, stride, rows + first, count, velocity + 3 * first,
                             moved + 3 * first);
        else
            step_balls<false>(VOLUME_MESH, OBJECTIVE, stride, rows + first, count, velocity + 3 * first,
                              moved + 3 * first);
    }
}

KERNEL(follow_moves, VOLUME_MESH_ARGS, const int* rows, const double* moved, int tick) {
    FOR_EACH(i) {
        const int v = rows[i];
        if (length(point_at<3>(moved, i) - point_at<3>(xyz, v)) > DIRTYING_MOVE * size[v]) dirty[v] = tick;
        store(xyz, v, point_at<3>(moved, i));
    }
}

// `flags`: which rows have a plan.
KERNEL(plan_flips, VOLUME_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, OBJECTIVE_ARGS, const int* rows, int width,
       int* plans, double* spots, Flag* flags) {
    FOR_EACH(i) {
        const Cavity plan{plans + width * i};
        plan_flip(VOLUME_MESH, OBJECTIVE, rows[i], {plan, spots + 3 * i, 0});
        flags[i] = plan.count() > 0;
    }
}

// Each cell has `tries` of its cavity operations, from a random one on.
BLOCK_KERNEL(plan_operations, VOLUME_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, OBJECTIVE_ARGS, const int* rows, int tries,
             int salt, int width, int* plans, double* spots, Flag* flags) {
    SHARED CavityOperation operation;
    FOR_BLOCKS(i) {
        const int t = rows[i / tries];
        const int kind = (scramble(t, salt) % OPERATION_KINDS + i % tries) % OPERATION_KINDS;
        const Cavity plan{plans + width * i};
        plan_operation(VOLUME_MESH, OBJECTIVE, operation, t, kind, salt, plan, spots + 3 * i);
        one_lane([&] { flags[i] = plan.count() > 0; });
    }
}

// Of ellipsoids, after their cells were rated by the plain energy.
KERNEL(plan_resizing, VOLUME_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, OBJECTIVE_ARGS, const int* rows, int splits,
       int salt, int width, int* plans, double* spots, Flag* flags) {
    FOR_EACH(i) {
        const Cavity plan{plans + width * i};
        plan.count() = 0;
        if (splits)
            plan_split(VOLUME_MESH, OBJECTIVE, rows[i], salt, plan, spots + 3 * i);
        else
            plan_collapse(VOLUME_MESH, OBJECTIVE, rows[i], salt, plan, spots + 3 * i);
        flags[i] = plan.count() > 0;
    }
}

// A later turn's claims outrank an earlier one's, so they need no clearing.
KERNEL(claim_cavities, VOLUME_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, const int* chosen, int width, int* plans,
       int tick, int turn, Key* claims) {
    FOR_EACH(i) {
        const Cavity plan{plans + Index(width) * chosen[i]};
        if (!is_fresh(VOLUME_MESH, plan, tick)) plan.count() = 0;
        each_face(plan, [&](int c) { atomic_raise(claims + cells[c], claim_of(plan, int(i), turn)); });
    }
}

KERNEL(flag_winning_plans, CORNER_TABLE_ARGS, const int* chosen, int width, int* plans, int turn, const Key* claims,
       Flag* flags) {
    FOR_EACH(i) {
        const Cavity plan{plans + Index(width) * chosen[i]};
        bool wins = plan.count() > 0;
        each_face(plan, [&](int c) { wins = wins && claims[cells[c]] == claim_of(plan, int(i), turn); });
        flags[i] = wins;
    }
}

// Of those that are flagged. Each has one new bubble from `bubbles` on, and `capacity` new cells from `count` on, which
// it need not use.
KERNEL(carry_out_plans, VOLUME_MESH_ARGS, CORNER_TABLE_ARGS, BVH_ARGS, const int* chosen, const Flag* flags, int width,
       int* plans, const double* spots, int sharp, int bubbles, int count, int capacity, int tick) {
    FOR_EACH(i) {
        if (!flags[i]) continue;
        const Cavity plan{plans + Index(width) * chosen[i]};
        carry_out(VOLUME_MESH, plan, spots + 3 * Index(chosen[i]), sharp, bubbles + int(i), count + capacity * int(i),
                  tick);
        plan.count() = 0;
    }
}

// Assembling

KERNEL(widen, const int* values, Index* wide) {
    FOR_EACH(i) {
        wide[i] = values[i];
    }
}

// For each lane's share: the cells that are not positive, their faces' marks, and their volume by their regions'
// weights. A face's mark changes sign with its direction, so inner faces cancel.
KERNEL(check_tetrahedra, const double* points, const Index* mesh_cells, const int* regions, const double* weights,
       Index count, Index lanes, double* findings) {
    FOR_EACH(i) {
        double flat = 0;
        double sum = 0;
        unsigned marks = 0;
        FOR_SHARE(t, i, lanes, count) {
            double to[3][3];
            unsigned mark[4];
            UNROLL
            for (int k = 0; k < 4; ++k)
                mark[k] = node_mark(mesh_cells[4 * t + k]);
            UNROLL
            for (int k = 0; k < 3; ++k)
                UNROLL
            for (int axis = 0; axis < 3; ++axis)
                to[k][axis] = points[3 * mesh_cells[4 * t + k + 1] + axis] - points[3 * mesh_cells[4 * t] + axis];
            UNROLL
            for (int k = 0; k < 4; ++k)
                marks += face_mark(mark[k ^ 1], mark[k ^ 2], mark[k ^ 3]);
            const double volume = turn_about(to[0], to[1], to[2]) / 6;
            flat += !(volume > 0);
            sum += volume * weights[regions[t]];
        }
        findings[3 * i] = flat;
        findings[3 * i + 1] = marks;
        findings[3 * i + 2] = sum;
    }
}

KERNEL(measure_tetrahedra, const double* points, const double* sizes, const Index* mesh_cells, Index count, Index lanes,
       float* q, double* tallies) {
    FOR_EACH(i) {
        SolidTally tally{0, 0, 0, 1, 1, -1, 0, -FAR_AWAY};
        FOR_SHARE(t, i, lanes, count) {
            q[t] = float(tally_tetrahedron(points, sizes, mesh_cells + 4 * t, tally));
        }
        reinterpret_cast<SolidTally*>(tallies)[i] = tally;
    }
}

// Wall layers

KERNEL(aim_stacks, WALL_ARGS, double* aims, double* seen) {
    FOR_EACH(i) {
        aim_stack(WALL, i, aims, seen);
    }
}

KERNEL(smooth_stacks, WALL_ARGS, const double* aims, const double* seen, const double* stacks, double* next) {
    FOR_EACH(i) {
        smooth_stack(WALL, i, aims, seen, stacks, next);
    }
}

KERNEL(check_stacks, STACKS_ARGS, const int* triangles, int* faults) {
    FOR_EACH(i) {
        faults[i] = fault_over(STACKS, triangles + 3 * i);
    }
}

// Each stack's nodes follow each other, from its base at `starts`.
KERNEL(place_stack_nodes, STACKS_ARGS, const Index* starts, double* nodes) {
    FOR_EACH(i) {
        Ascent climb = STACKS.climb(i);
        climb.base.store(nodes, starts[i]);
        for (int level = 1; level <= counts[i]; ++level)
            climb.next().store(nodes, starts[i] + level);
    }
}
