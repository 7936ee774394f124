// Every kernel's entry: a loop over [begin, end) around a per-item function.
// Python reads these signatures to check each launch, and passes arguments by these names.
#include "algebra.cuh"
#include "balance.cuh"
#include "dynamics.cuh"
#include "mend.cuh"
#include "seeding.cuh"
#include "stars.cuh"

#define BY_MODEL(function, ...) (tensor ? function<Ellipse>(__VA_ARGS__) : function<Circle>(__VA_ARGS__))

// Arrays

KERNEL(take_rows, const int* source, const int* rows, int words, int* out) {
    FOR_EACH(i) for (int k = 0; k < words; ++k) out[i * words + k] = source[Index(rows[i]) * words + k];
}

KERNEL(flag_range, const float* values, float low, float high, Flag* flags) {
    FOR_EACH(i) flags[i] = values[i] > low && values[i] <= high;
}

// Whether the largest word of each row lies in [least, most].
KERNEL(flag_rows, const int* source, int words, int least, int most, Flag* flags) {
    FOR_EACH(i) {
        int largest = source[i * words];
        for (int k = 1; k < words; ++k) largest = greater(largest, source[i * words + k]);
        flags[i] = largest >= least && largest <= most;
    }
}

KERNEL(take_bubbles, BUBBLE_ARGS, int tensor, const int* rows, OUT_ARGS) { FOR_EACH(i) BY_MODEL(copy_bubble, BUBBLES, rows[i], OUT, i); }

// Lane i sums its share of the values in order, so the result is the same for any thread count.
KERNEL(sum_and_max, const float* values, Index count, Index lanes, double* partial) {
    FOR_EACH(i) {
        double sum = 0;
        float most = 0;
        FOR_SHARE(k, i, lanes, count) { sum += values[k]; most = greater(most, magnitude(values[k])); }
        partial[2 * i] = sum;
        partial[2 * i + 1] = most;
    }
}

KERNEL(count_from, int offset, int* out) { FOR_EACH(i) out[i] = int(i) + offset; }

KERNEL(invert_order, const int* rows, int* out) { FOR_EACH(i) out[rows[i]] = int(i); }

// Hashing and sorting

KERNEL(sort_keys, BUBBLE_ARGS, int grouped, Key* keys) {
    FOR_EACH(i) keys[i] = track[i] == DEAD ? Key(4) << 60 : Key(grouped ? group_of(track[i]) : 0) << 60 | curve_key(point_at(xy, i));
}

// Where the deep, the sleeping and the outline's bubbles end.
KERNEL(group_ends, BUBBLE_ARGS, Index count, int* out) {
    FOR_EACH(i)
        for (int group = group_of(track[i]); group < (i + 1 < count ? lesser(group_of(track[i + 1]), 3) : 3); ++group) out[group] = int(i + 1);
}

KERNEL(hash_bubbles, BUBBLE_ARGS, HASH_ARGS) {
    FOR_EACH(i) if (track[i] != DEAD) hash_bubble(HASH, point_at(xy, i), size[i], i);
}

KERNEL(refresh_sizes, BUBBLE_ARGS, FIELD_ARGS, int tensor, int drop_strays) {
    FOR_EACH(i) BY_MODEL(refresh_size, BUBBLES, FIELD, i, drop_strays);
}

// Seeding

// With `write` off, totals[t] gets the count; with it on, totals holds the running sum of the counts.
KERNEL(fill_lattice, BUBBLE_ARGS, FIELD_ARGS, const double* uv, const float* depth, const double* frame, const double* sides,
       int own_sides, int all_sides, float spacing, float tolerance, float awake_depth, int* totals, Index start, int write) {
    const Lattice lattice{uv, depth, frame, sides, own_sides, all_sides, spacing, tolerance, awake_depth};
    FOR_EACH(t) {
        if (write) lattice_sites(lattice, FIELD, t, BUBBLES, start + (t ? totals[t - 1] : 0));
        else totals[t] = lattice_sites(lattice, FIELD, t, BUBBLES, -1);
    }
}

KERNEL(flag_roomy, BUBBLE_ARGS, HASH_ARGS, Flag* flags) {
    FOR_EACH(i) flags[i] = track[i] != DEAD && (track[i] != FREE || has_room(HASH, BUBBLES, point_at(xy, i), size[i], i));
}

KERNEL(offer_sites, BUBBLE_ARGS, HASH_ARGS, FIELD_ARGS, const int* front, int outline_grows, OUT_ARGS, Flag* has_more) {
    FOR_EACH(k) has_more[k] = offer_site(HASH, BUBBLES, FIELD, front[k], outline_grows, OUT, k);
}

// Dynamics

KERNEL(list_neighbours, BUBBLE_ARGS, HASH_ARGS, LIST_ARGS) { FOR_EACH(i) list_neighbours_of(HASH, BUBBLES, LISTS, i); }

KERNEL(to_spots, BUBBLE_ARGS, float spread, float* spots) {
    FOR_EACH(i) store(spots, i, spot_of(point_at(xy, i), size[i], spread));
}

KERNEL(force_and_step, const float* spots, LIST_ARGS, float* vx, float* vy, float* moved) {
#ifdef GPUBPM_CPU
    for (; begin + LANE_COUNT <= end; begin += LANE_COUNT) step_bubbles<Floats>(spots, LISTS, begin, vx, vy, moved);
#endif
    FOR_EACH(i) step_bubbles<float>(spots, LISTS, i, vx, vy, moved);
}

KERNEL(slide, BUBBLE_ARGS, CURVE_ARGS, float spread, float* vx, float* vy, float* moved) {
    FOR_EACH(i) slide_bubble(BUBBLES, CURVES, i, spread, vx, vy, moved);
}

// Move each bubble as far as its spot has gone.
KERNEL(follow_spots, BUBBLE_ARGS, float spread, const float* spots) {
    FOR_EACH(i) {
        const Spot<float> start = spot_of(point_at(xy, i), size[i], spread);
        store(xy, i, point_at(xy, i) + Vec{spots[4 * i] - start.x, spots[4 * i + 1] - start.y});
    }
}

KERNEL(survey, BUBBLE_ARGS, LIST_ARGS, float* overlap, float* fusion, float* energy) {
    FOR_EACH(i) {
        const Survey found = survey_bubble(BUBBLES, LISTS, i);
        overlap[i] = found.overlap;
        fusion[i] = found.fusion;
        energy[i] = found.energy;
    }
}

KERNEL(flag_deletions, BUBBLE_ARGS, LIST_ARGS, const float* overlap, float crowded, int salt, Flag* flags) {
    FOR_EACH(i) flags[i] = should_delete(BUBBLES, LISTS, overlap, crowded, i, salt);
}

KERNEL(delete_bubbles, BUBBLE_ARGS, const int* rows) { FOR_EACH(k) track[rows[k]] = DEAD; }

// Triangulation

KERNEL(find_stars, BUBBLE_ARGS, HASH_ARGS, int* stars, Index stride, Flag* degree, Flag* flags) {
    FOR_EACH(i) {
        degree[i] = Flag(find_star(HASH, BUBBLES, i, stars, stride));
        flags[i] = degree[i] == 0;
    }
}

KERNEL(star_triangles, const int* stars, Index stride, const Flag* degree, int* totals, int* cells, int write) {
    FOR_EACH(i) {
        if (write) own_triangles(stars, stride, degree, i, cells + 3 * Index(i ? totals[i - 1] : 0));
        else totals[i] = own_triangles(stars, stride, degree, i, nullptr);
    }
}

// Triangles whose far side joins two unclear bubbles: together those sides fence in the certified part.
KERNEL(flag_fence, const int* cells, const Flag* degree, Flag* flags) {
    FOR_EACH(t) flags[t] = !degree[cells[3 * t + 1]] && !degree[cells[3 * t + 2]];
}

// Bubbles in [first_free, count) that touch a settled triangle must hold still.
KERNEL(pin_nodes, const int* cells, int first_free, int count, int* track) {
    FOR_EACH(c) if (cells[c] >= first_free && cells[c] < count) atomic_exchange(track + cells[c], ASLEEP);
}

// Finishing

// stirred[v] is the last round of edits that reached bubble v. Kernels that take `since` leave out earlier ones.

KERNEL(unlink_corners, WEB_ARGS, const int* stirred, int since) { FOR_EACH(v) if (stirred[v] >= since) first_corner[v] = -1; }

KERNEL(link_corners, WEB_ARGS, const int* stirred, int since) {
    FOR_EACH(c) if (cells[c] >= 0 && stirred[cells[c]] >= since) next_corner[c] = atomic_exchange(first_corner + cells[c], int(c));
}

KERNEL(sort_corners, WEB_ARGS, const int* stirred, int since) { FOR_EACH(v) if (stirred[v] >= since) sort_corners_of(WEB, v); }

// A bubble whose last step was shorter than `rest` sits this sweep out.
KERNEL(measure_imbalances, BUBBLE_ARGS, WEB_ARGS, float rest, const float* velocity, float* imbalance) {
    FOR_EACH(v) if (length({velocity[2 * v], velocity[2 * v + 1]}) >= rest) measure_imbalance(BUBBLES, WEB, v, imbalance);
}

// `balance` weighs half the squared imbalances; at 0 they are not read.
KERNEL(polish, BUBBLE_ARGS, WEB_ARGS, CURVE_ARGS, WEIGHT_ARGS, int tensor, const int* stirred, int since, float gain,
       float momentum, float rest, float balance, const float* imbalance, float* velocity, double* moved) {
    FOR_EACH(v) {
        if (stirred[v] < since || length({velocity[2 * v], velocity[2 * v + 1]}) < rest) {
            store(moved, v, point_at(xy, v));
            continue;
        }
        Vec carried{momentum * velocity[2 * v], momentum * velocity[2 * v + 1]};
        const Vec uphill = balance > 0 ? imbalance_gradient(BUBBLES, WEB, v, imbalance) * balance : Vec{0, 0};
        const Pull extra{uphill.x, uphill.y, balance, 0, balance};
        store(moved, v, BY_MODEL(polish_bubble, BUBBLES, WEB, CURVES, WEIGHTS, v, gain, carried, extra));
        velocity[2 * v] = carried.x;
        velocity[2 * v + 1] = carried.y;
    }
}

KERNEL(propose_edits, BUBBLE_ARGS, WEB_ARGS, CURVE_ARGS, WEIGHT_ARGS, int tensor, int resize, float longest, float shortest,
       float sparse, float crowded, float chance, float order, int salt, Index first_awake, int* edits, Key* claims) {
    const Limits limits{longest, shortest, sparse, crowded, chance};
    FOR_EACH(v) {
        float urgency = 0;
        const Edit edit = resize ? BY_MODEL(best_resize, BUBBLES, WEB, CURVES, limits, int(v), salt, urgency)
                                 : BY_MODEL(best_flip, BUBBLES, WEB, WEIGHTS, int(v), order, urgency);
        int* row = edits + 3 * (v - first_awake);
        row[0] = edit.kind; row[1] = edit.a; row[2] = edit.b;
        for_each_claimed(WEB, edit, [&](int t) { atomic_raise(claims + t, priority(urgency, unsigned(v), salt)); });
    }
}

KERNEL(flag_winning_edits, WEB_ARGS, int salt, Index first_awake, const int* edits, const Key* claims, Flag* flags, Flag* splits) {
    FOR_EACH(k) {
        const Edit edit{edits[3 * k], edits[3 * k + 1], edits[3 * k + 2]};
        bool won = edit.kind != NO_EDIT;
        for_each_claimed(WEB, edit, [&](int t) { won &= unsigned(claims[t]) == scramble(unsigned(k + first_awake), salt); });
        flags[k] = won;
        splits[k] = won && edit.kind == SPLIT;
    }
}

KERNEL(apply_edits, BUBBLE_ARGS, WEB_ARGS, CURVE_ARGS, int tensor, const int* edits, const int* rows, const int* totals,
       int spare, Index spare_cell, int* stirred, int now) {
    FOR_EACH(n) {
        const Index k = rows[n];
        const Edit edit{edits[3 * k], edits[3 * k + 1], edits[3 * k + 2]};
        for_each_claimed(WEB, edit, [&](Index t) { for (int m = 0; m < 3; ++m) atomic_exchange(stirred + cells[3 * t + m], now); });
        BY_MODEL(apply_edit, BUBBLES, WEB, CURVES, edit, spare + totals[k] - 1, spare_cell + 2 * Index(totals[k] - 1));
    }
}

// A triangle whose nodes have all been through `patience` repairs rates 0.
KERNEL(rate_cells, BUBBLE_ARGS, WEB_ARGS, int tensor, float shape_goal, float size_goal, const Flag* tries, int patience,
       const int* stirred, int since, float* badness) {
    FOR_EACH(t) {
        const int* cell = cells + 3 * t;
        if (cell[0] >= 0 && greater(stirred[cell[0]], greater(stirred[cell[1]], stirred[cell[2]])) < since) continue;
        const bool open = cell[0] >= 0 && lesser(tries[cell[0]], lesser(tries[cell[1]], tries[cell[2]])) < patience;
        badness[t] = open ? BY_MODEL(cell_badness, BUBBLES, cell, shape_goal, size_goal) : 0;
    }
}

KERNEL(claim_patches, WEB_ARGS, const int* seeds, const float* badness, Key* claims) {
    FOR_EACH(k) {
        Reach reach;
        reach.collect(WEB, seeds[k]);
        const Key rank = Key(bits_of(badness[seeds[k]])) << 32 | unsigned(seeds[k]);
        for (int t = 0; t < reach.cells; ++t) atomic_raise(claims + reach.cell[t], rank);
    }
}

KERNEL(flag_winning_patches, WEB_ARGS, const int* seeds, const Key* claims, Flag* flags) {
    FOR_EACH(k) {
        Reach reach;
        bool won = int(unsigned(claims[seeds[k]])) == seeds[k];
        if (won) reach.collect(WEB, seeds[k]);
        for (int t = 0; t < reach.cells; ++t) won &= int(unsigned(claims[reach.cell[t]])) == seeds[k];
        flags[k] = won;
    }
}

// No launch has more patches than `scratch` has rows.
KERNEL(mend_patches, BUBBLE_ARGS, WEB_ARGS, CURVE_ARGS, WEIGHT_ARGS, int tensor, const int* seeds, Flag* tries, int salt,
       int spare, Index spare_cell, int* stirred, int now, Key* scratch, int scratch_rows) {
    FOR_EACH(k) {
        const int* cell = cells + 3 * Index(seeds[k]);
        const int tried = lesser(tries[cell[0]], lesser(tries[cell[1]], tries[cell[2]]));
        for (int n = 0; n < 3; ++n) tries[cell[n]] = Flag(greater<int>(tries[cell[n]], tried + 1));
        Reach reach;
        const bool fits = reach.collect(WEB, seeds[k]);
        for (int n = 0; n < reach.nodes; ++n) atomic_exchange(stirred + reach.node[n], now);
        if (!fits) continue;
        BY_MODEL(mend_around, BUBBLES, WEB, CURVES, WEIGHTS, reach, tried, scramble(seeds[k], salt),
                 spare + SPARES * int(k), spare_cell + 2 * SPARES * k, scratch + k % scratch_rows * SCRATCH_WORDS);
    }
}

// Linear algebra

// out = keep * y + scale * A x
KERNEL(multiply_add, MATRIX_ARGS, const double* x, double scale, const double* y, double keep, double* out) {
    FOR_EACH(i) out[i] = (keep ? keep * y[i] : 0) + scale * row_times(row_start, columns, entries, x, i);
}

// One step of a Chebyshev smoother. With `fresh` on, x counts as zero.
KERNEL(smooth, MATRIX_ARGS, const double* scaling, const double* b, const double* x, int fresh, double carry, double gain,
       double* step, double* out) {
    FOR_EACH(i) {
        const double residual = fresh ? b[i] : b[i] - row_times(row_start, columns, entries, x, i);
        step[i] = (carry ? carry * step[i] : 0) + gain * scaling[i] * residual;
        out[i] = fresh ? step[i] : x[i] + step[i];
    }
}

KERNEL(combine, const double* x, double scale, const double* y, double* out) { FOR_EACH(i) out[i] = scale * x[i] + y[i]; }

KERNEL(dot_product, const double* x, const double* y, Index count, Index lanes, double* partial) {
    FOR_EACH(i) {
        double sum = 0;
        FOR_SHARE(k, i, lanes, count) sum += x[k] * y[k];
        partial[i] = sum;
    }
}
