// The kernels of circles and ellipses.
#include "../common/order.cuh"
#include "balance.cuh"
#include "check.cuh"
#include "lattice.cuh"
#include "measure.cuh"
#include "remeshing.cuh"
#include "seeding.cuh"
#include "sliding.cuh"
#include "stars.cuh"
#include "window.cuh"

#define BY_MODEL(function, ...) (tensor ? function<Ellipse>(__VA_ARGS__) : function<Circle>(__VA_ARGS__))
#define SIZE_WORDS (tensor ? Ellipse::WIDTH : Circle::WIDTH)

// Copying

KERNEL(take_bubbles, BUBBLE_ARGS, const int* rows, OUT_ARGS) {
    FOR_EACH(i) {
        copy_bubble<PLANE>(BUBBLES, rows[i], OUT, i, SIZE_WORDS);
    }
}

// Items from `count` on become dead bubbles.
KERNEL(copy_bubbles, BUBBLE_ARGS, Index count, OUT_ARGS) {
    FOR_EACH(i) {
        if (i < count)
            copy_bubble<PLANE>(BUBBLES, i, OUT, i, SIZE_WORDS);
        else
            blank_bubble<PLANE>(OUT, i, SIZE_WORDS);
    }
}

// Hashing and sorting

KERNEL(sort_keys, BUBBLE_ARGS, int grouped, Key* keys) {
    FOR_EACH(i) {
        keys[i] = classification[i] == DEAD
                      ? Key(4) << CURVE_BITS
                      : Key(grouped ? group_of(classification[i]) : 0) << CURVE_BITS | curve_key(point_at(xy, i));
    }
}

KERNEL(hash_bubbles, BUBBLE_ARGS, HASH_ARGS) {
    FOR_EACH(i) {
        if (classification[i] != DEAD) hash_bubble(HASH, point_at(xy, i), size[i], i);
    }
}

KERNEL(refresh_sizes, BUBBLE_ARGS, FIELD_ARGS, int drop_strays) {
    FOR_EACH(i) {
        BY_MODEL(refresh_size, BUBBLES, FIELD, i, drop_strays);
    }
}

// Grains

KERNEL(scan_pieces, PIECE_ARGS, Key* run_keys, int* run_pieces, int* run_lengths) {
    FOR_EACH(r) {
        const Run run = scan_piece(PIECES, r);
        run_keys[r] = run.first;
        run_pieces[r] = run.piece;
        run_lengths[r] = run.length;
    }
}

// The runs' lengths, in order of their keys. Where pieces overlap, a run ends at the next one.
KERNEL(trim_runs, const Key* run_keys, const int* run_lengths, const int* order, Index count, int* lengths) {
    FOR_EACH(k) {
        const Key room = (k + 1 < count ? run_keys[order[k + 1]] : NO_SITE) - run_keys[order[k]];
        lengths[k] = int(lesser(room, Key(run_lengths[order[k]])));
    }
}

// The bubbles and the hash are the rim's.
KERNEL(place_sites, BUBBLE_ARGS, HASH_ARGS, FIELD_ARGS, MAP_ARGS, PIECE_ARGS, const float* tolerance,
       const double* anchors, const int* anchor_start, const int* cell_pieces, const Key* run_keys,
       const int* run_pieces, const int* order, const int* run_ends, Key* site_keys, int* site_hints) {
    const Claims claims{tolerance, anchors, anchor_start, cell_pieces};
    FOR_EACH(k) {
        Key key = run_keys[order[k]];
        for (Index n = run_start(run_ends, k); n < run_ends[k]; ++n, ++key) {
            site_keys[n] = key;
            site_hints[n] = site_hint(site_of(MAPS, key), claims, PIECES, run_pieces[order[k]], FIELD, HASH, BUBBLES);
        }
    }
}

KERNEL(flag_exposed, const Key* site_keys, Index sites, const int* site_hints, const int* run_ends, Flag* flags) {
    FOR_EACH(k) {
        flag_exposed_in(SITES, site_hints, run_start(run_ends, k), run_ends[k], flags);
    }
}

// An item for each of the 2 * rings - 1 rows around each exposed site.
KERNEL(activate_sites, const Key* site_keys, Index sites, const int* exposed, int rings, int* nearness) {
    const int rows = 2 * rings - 1;
    FOR_EACH(k) {
        activate_row(SITES, site_keys[exposed[k / rows]], int(k % rows) + 1 - rings, rings, nearness);
    }
}

// Flag the sites that become bubbles, at a grain's edge or within, those that stay implicit, and those that start a run
// of implicit nodes. The hem both becomes bubbles and stays implicit.
KERNEL(sort_out_sites, const Key* site_keys, const int* site_hints, const int* nearness, int edge_nearness,
       Flag* at_edge, Flag* within, Flag* implicit, Flag* starts) {
    FOR_EACH(n) {
        at_edge[n] = site_hints[n] >= 0 && nearness[n] >= edge_nearness;
        within[n] = site_hints[n] >= 0 && nearness[n] >= HEM && nearness[n] < edge_nearness;
        implicit[n] = site_hints[n] >= 0 && nearness[n] <= HEM;
        starts[n] = implicit[n] && (nearness[n - 1] > HEM || site_keys[n] % LONGEST_RUN == 0);
    }
}

// `totals` counts the implicit nodes up to each site. A bubble of the hem keeps its number among them as `along`.
KERNEL(write_sites, BUBBLE_ARGS, FIELD_ARGS, MAP_ARGS, const Key* site_keys, const int* site_hints, const int* nearness,
       const int* rows, const int* totals) {
    FOR_EACH(i) {
        const int n = rows[i];
        int start = site_hints[n];
        write_site(MAPS, FIELD, site_keys[n], start, BUBBLES, i);
        classification[i] = nearness[n] == HEM ? IMPLICIT : nearness[n] <= LAST_FROZEN ? FROZEN : FREE;
        along[i] = nearness[n] == HEM ? totals[n] - 1 : 0;
    }
}

KERNEL(end_runs, const int* rows, Index count, const int* totals, Index sites, int* run_ends) {
    FOR_EACH(k) {
        run_ends[k] = totals[(k + 1 < count ? rows[k + 1] : sites) - 1];
    }
}

KERNEL(activate_implicit_nodes, BUBBLE_ARGS, FIELD_ARGS, MAP_ARGS, RUN_ARGS, const int* run_hints) {
    FOR_EACH(k) {
        Key key = run_keys[k];
        int start = run_hints[k];
        for (Index n = run_start(run_ends, k); n < run_ends[k]; ++n, ++key) {
            write_site(MAPS, FIELD, key, start, BUBBLES, n);
            classification[n] = FROZEN;
            along[n] = 0;
        }
    }
}

KERNEL(count_lattice_cells, RUN_ARGS, int* counts) {
    FOR_EACH(k) {
        int count = 0;
        for_each_lattice_cell(RUNS, k, [&](Index, Index, Index) { ++count; });
        counts[k] = count;
    }
}

KERNEL(write_lattice_cells, RUN_ARGS, const int* totals, const int* number, Index* mesh_cells) {
    FOR_EACH(k) {
        Index* cell = mesh_cells + 3 * run_start(totals, k);
        for_each_lattice_cell(RUNS, k, [&](Index a, Index b, Index c) {
            *cell++ = number[a];
            *cell++ = number[b];
            *cell++ = number[c];
        });
    }
}

// Windows

KERNEL(clip_runs, MAP_ARGS, WINDOW_ARGS, float reach, Key* run_keys, int* run_lengths) {
    FOR_EACH(r) {
        const int before = sites_beyond(MAPS, WINDOW, reach, run_keys[r], 1, run_lengths[r]);
        const int rest = run_lengths[r] - before;
        const int length = rest - sites_beyond(MAPS, WINDOW, reach, run_keys[r] + run_lengths[r] - 1, -1, rest);
        run_keys[r] = length ? run_keys[r] + before : NO_SITE;
        run_lengths[r] = length;
    }
}

KERNEL(unflag_far_sites, MAP_ARGS, WINDOW_ARGS, float reach, const Key* site_keys, Flag* flags) {
    FOR_EACH(n) {
        if (flags[n] && WINDOW.beyond(site_of(MAPS, site_keys[n])) > reach) flags[n] = 0;
    }
}

// An item for each run. `flags` starts clear.
KERNEL(sort_out_halo, MAP_ARGS, WINDOW_ARGS, float reach, const Key* site_keys, const int* run_ends,
       const int* nearness, int* site_hints, Flag* flags) {
    FOR_EACH(k) {
        sort_out_run(MAPS, WINDOW, reach, site_keys, run_start(run_ends, k), run_ends[k], nearness, site_hints, flags);
    }
}

KERNEL(delete_beyond, BUBBLE_ARGS, WINDOW_ARGS, float reach) {
    FOR_EACH(i) {
        if (classification[i] == FREE && WINDOW.beyond(point_at(xy, i), size[i]) > reach) classification[i] = DEAD;
    }
}

// Growth

KERNEL(flag_roomy, BUBBLE_ARGS, HASH_ARGS, Flag* flags) {
    FOR_EACH(i) {
        flags[i] = classification[i] != DEAD &&
                   (classification[i] != FREE || has_room(HASH, BUBBLES, point_at(xy, i), size[i], i));
    }
}

KERNEL(offer_sites, BUBBLE_ARGS, HASH_ARGS, FIELD_ARGS, const int* front, int outline_grows, OUT_ARGS, Flag* has_more) {
    FOR_EACH(k) {
        has_more[k] = offer_site(HASH, BUBBLES, FIELD, front[k], outline_grows, OUT, k);
    }
}

// `flags` holds offer_sites' has_more and then which sites are taken; `totals` is its running sum. The older go first.
KERNEL(adopt_sites, BUBBLE_ARGS, HASH_ARGS, OUT_ARGS, const int* front, const Flag* flags, const int* totals,
       Index offers, int first_new, int* next_front) {
    FOR_EACH(k) {
        if (flags[k]) next_front[totals[k] - 1] = front[k];
        if (!flags[offers + k]) continue;
        const int i = first_new + totals[offers + k] - totals[offers - 1] - 1;
        copy_bubble<PLANE>(OUT, k, BUBBLES, i, Circle::WIDTH);
        hash_bubble(HASH, point_at(xy, i), size[i], i);
        next_front[totals[offers + k] - 1] = i;
    }
}

// Dynamics

KERNEL(list_neighbours, BUBBLE_ARGS, HASH_ARGS, LIST_ARGS) {
    FOR_EACH(i) {
        list_neighbours_of<PLANE>(HASH, BUBBLES, LISTS, i);
    }
}

KERNEL(to_spots, BUBBLE_ARGS, float spread, float* spots) {
    FOR_EACH(i) {
        store(spots, i, spot_of(point_at(xy, i), size[i], spread));
    }
}

KERNEL(force_and_step, const float* spots, LIST_ARGS, SPEED_ARGS, float* moved) {
#ifdef GPUBPM_CPU
    for (; begin + LANE_COUNT <= end; begin += LANE_COUNT)
        step_bubbles<Floats, PLANE>(spots, LISTS, begin, SPEEDS, moved);
#endif
    FOR_EACH(i) {
        step_bubbles<float, PLANE>(spots, LISTS, i, SPEEDS, moved);
    }
}

KERNEL(slide, BUBBLE_ARGS, CURVE_ARGS, float spread, SPEED_ARGS, float* moved) {
    FOR_EACH(i) {
        slide_bubble(BUBBLES, CURVES, i, spread, SPEEDS, moved);
    }
}

KERNEL(follow_spots, BUBBLE_ARGS, float spread, const float* spots) {
    FOR_EACH(i) {
        follow_spot<PLANE>(BUBBLES, i, spread, spots);
    }
}

KERNEL(survey, BUBBLE_ARGS, LIST_ARGS, float* overlap, float* fusion, float* energy) {
    FOR_EACH(i) {
        const Survey found = survey_bubble<PLANE>(BUBBLES, LISTS, i);
        overlap[i] = found.overlap;
        fusion[i] = found.fusion;
        energy[i] = found.energy;
    }
}

// Triangulation

// Flags the bubbles whose stars are unclear. The hem needs none: the lattice has its other triangles.
KERNEL(find_stars, BUBBLE_ARGS, HASH_ARGS, int* stars, Index stride, Flag* degree, Flag* flags) {
    FOR_EACH(i) {
        degree[i] = classification[i] == IMPLICIT ? 0 : Flag(find_star(HASH, BUBBLES, i, stars, stride));
        flags[i] = degree[i] == 0 && classification[i] != IMPLICIT;
    }
}

// With `write` off, totals[i] gets the count; with it on, totals holds the running sum of the counts.
KERNEL(star_triangles, const int* stars, Index stride, const Flag* degree, int* totals, int* cells, int write) {
    FOR_EACH(i) {
        if (write)
            own_triangles(stars, stride, degree, i, cells + 3 * Index(i ? totals[i - 1] : 0));
        else
            totals[i] = own_triangles(stars, stride, degree, i, nullptr);
    }
}

// Triangles whose far side joins two unclear bubbles: together those sides fence in the certified part.
KERNEL(flag_fence, const int* cells, const Flag* unclear, Flag* flags) {
    FOR_EACH(t) {
        flags[t] = unclear[cells[3 * t + 1]] && unclear[cells[3 * t + 2]];
    }
}

// Assembly

// The hem's bubbles are dead here, and take their implicit nodes' numbers.
KERNEL(number_hem, const double* along, Index first_implicit_node, int* number) {
    FOR_EACH(i) {
        number[i] = number[first_implicit_node + Index(along[i])];
    }
}

KERNEL(number_cells, const int* cells, const int* number, Index* mesh_cells) {
    FOR_EACH(c) {
        mesh_cells[c] = number[cells[c]];
    }
}

// In the user's coordinates.
KERNEL(write_nodes, BUBBLE_ARGS, const int* rows, double scale, double left, double bottom, double* points,
       double* sizes) {
    const int words = SIZE_WORDS;
    FOR_EACH(i) {
        const Point p = point_at(xy, rows[i]);
        store(points, i, {p.x * scale + left, p.y * scale + bottom});
        for (int k = 0; k < words; ++k)
            sizes[i * words + k] = size[Index(rows[i]) * words + k] * scale;
    }
}

// The region at a triangle's first node, which is the triangle's own away from the outline.
KERNEL(find_regions, const int* hint, const int* rows, const Index* mesh_cells, const int* field_regions,
       int* regions) {
    FOR_EACH(t) {
        regions[t] = field_regions[hint[rows[mesh_cells[3 * t]]]];
    }
}

KERNEL(put_points, const double* values, const int* rows, double* points) {
    FOR_EACH(k) {
        store(points, rows[k], point_at(values, k));
    }
}

// `weights` has a number for each region. `regions` is read only if there are several.
KERNEL(check_cells, const double* points, const Index* mesh_cells, const int* regions, int several,
       const double* weights, Index count, Index lanes, double* findings) {
    FOR_EACH(i) {
        Findings found{0, 0, 0};
        unsigned marks = 0;
        FOR_SHARE(t, i, lanes, count) {
            check_cell(points, mesh_cells + 3 * t, weights[several ? regions[t] : 0], marks, found);
        }
        found.side_marks = marks;
        reinterpret_cast<Findings*>(findings)[i] = found;
    }
}

KERNEL(measure_cells, const double* points, const double* sizes, const Index* mesh_cells, Index count, Index lanes,
       float* q, double* tallies) {
    FOR_EACH(i) {
        Tally tally{0, 1, 1, -1, 0};
        FOR_SHARE(t, i, lanes, count) {
            q[t] = float(tally_cell(points, sizes, mesh_cells + 3 * t, tally));
        }
        reinterpret_cast<Tally*>(tallies)[i] = tally;
    }
}

// Finishing

// changed[v] is the last round of edits that reached bubble v. Kernels that take `since` leave out earlier ones.

KERNEL(unlink_corners, CORNER_TABLE_ARGS, const int* dirty, int since) {
    FOR_EACH(v) {
        if (dirty[v] >= since) first_corner[v] = -1;
    }
}

KERNEL(link_corners, CORNER_TABLE_ARGS, const int* dirty, int since) {
    FOR_EACH(c) {
        if (cells[c] >= 0 && dirty[cells[c]] >= since)
            next_corner[c] = atomic_exchange(first_corner + cells[c], int(c));
    }
}

KERNEL(sort_corners, CORNER_TABLE_ARGS, const int* dirty, int since) {
    FOR_EACH(v) {
        if (dirty[v] >= since) sort_corners_of(CORNER_TABLE, v);
    }
}

// A bubble whose last step was shorter than `rest` sits this sweep out.
KERNEL(measure_imbalances, BUBBLE_ARGS, CORNER_TABLE_ARGS, float rest, const float* velocity, float* imbalance) {
    FOR_EACH(v) {
        if (length({velocity[2 * v], velocity[2 * v + 1]}) >= rest)
            measure_imbalance(BUBBLES, CORNER_TABLE, v, imbalance);
    }
}

// `balance` weighs half the squared imbalances; at 0 they are not read.
KERNEL(polish, BUBBLE_ARGS, CORNER_TABLE_ARGS, CURVE_ARGS, WEIGHT_ARGS, const int* dirty, int since, float gain,
       float momentum, float rest, float balance, const float* imbalance, float* velocity, double* moved) {
    FOR_EACH(v) {
        if (dirty[v] < since || length({velocity[2 * v], velocity[2 * v + 1]}) < rest) {
            store(moved, v, point_at(xy, v));
            continue;
        }
        Vec carried{momentum * velocity[2 * v], momentum * velocity[2 * v + 1]};
        const Vec uphill = balance > 0 ? imbalance_gradient(BUBBLES, CORNER_TABLE, v, imbalance) * balance : Vec{0, 0};
        const Pull extra{uphill.x, uphill.y, balance, 0, balance};
        store(moved, v, BY_MODEL(polish_bubble, BUBBLES, CORNER_TABLE, CURVES, WEIGHTS, v, gain, carried, extra));
        velocity[2 * v] = carried.x;
        velocity[2 * v + 1] = carried.y;
    }
}

KERNEL(propose_edits, BUBBLE_ARGS, CORNER_TABLE_ARGS, CURVE_ARGS, WEIGHT_ARGS, LIMIT_ARGS, int resize, float order,
       int salt, Index first_active, int* edits, Key* claims) {
    FOR_EACH(v) {
        float urgency = 0;
        const Edit edit = resize ? BY_MODEL(best_resize, BUBBLES, CORNER_TABLE, CURVES, LIMITS, int(v), salt, urgency)
                                 : BY_MODEL(best_flip, BUBBLES, CORNER_TABLE, WEIGHTS, int(v), order, urgency);
        int* row = edits + 3 * (v - first_active);
        row[0] = edit.kind;
        row[1] = edit.a;
        row[2] = edit.b;
        for_each_claimed(CORNER_TABLE, edit,
                         [&](int t) { atomic_raise(claims + t, priority(urgency, unsigned(v), salt)); });
    }
}

KERNEL(flag_winning_edits, CORNER_TABLE_ARGS, int salt, Index first_active, const int* edits, const Key* claims,
       Flag* flags, Flag* splits) {
    FOR_EACH(k) {
        const Edit edit{edits[3 * k], edits[3 * k + 1], edits[3 * k + 2]};
        bool won = edit.kind != NO_EDIT;
        for_each_claimed(CORNER_TABLE, edit,
                         [&](int t) { won &= unsigned(claims[t]) == scramble(unsigned(k + first_active), salt); });
        flags[k] = won;
        splits[k] = won && edit.kind == SPLIT;
    }
}

KERNEL(apply_edits, BUBBLE_ARGS, CORNER_TABLE_ARGS, CURVE_ARGS, const int* edits, const int* rows, const int* totals,
       int spare, Index spare_cell, int* dirty, int now) {
    FOR_EACH(n) {
        const Index k = rows[n];
        const Edit edit{edits[3 * k], edits[3 * k + 1], edits[3 * k + 2]};
        for_each_claimed(CORNER_TABLE, edit, [&](Index t) {
            for (int m = 0; m < 3; ++m)
                atomic_exchange(dirty + cells[3 * t + m], now);
        });
        BY_MODEL(apply_edit, BUBBLES, CORNER_TABLE, CURVES, edit, spare + totals[k] - 1,
                 spare_cell + 2 * Index(totals[k] - 1));
    }
}

KERNEL(rate_cells, BUBBLE_ARGS, CORNER_TABLE_ARGS, GOAL_ARGS, const int* dirty, int since, float* badness) {
    FOR_EACH(t) {
        const int* cell = cells + 3 * t;
        if (cell[0] >= 0 && greater(dirty[cell[0]], greater(dirty[cell[1]], dirty[cell[2]])) < since) continue;
        badness[t] = BY_MODEL(rating, BUBBLES, cell, GOALS);
    }
}

// Repair

// A bad triangle claims the bubbles that its repair would move, and wins if none that it would read has a higher claim.
KERNEL(claim_patches, CORNER_TABLE_ARGS, const int* classification, const float* badness, int now, Key* patch_claims) {
    FOR_EACH(t) {
        if (!(badness[t] > 1)) continue;
        const Key claim = patch_claim(now, badness[t], t);
        for (int k = 0; k < 3; ++k) {
            all_within<2>(CORNER_TABLE, classification, cells[3 * t + k],
                          [&](int v) { return atomic_raise(patch_claims + v, claim), true; });
        }
    }
}

KERNEL(flag_winning_patches, CORNER_TABLE_ARGS, const int* classification, const float* badness, int now,
       const Key* patch_claims, Flag* flags) {
    FOR_EACH(t) {
        const Key claim = patch_claim(now, badness[t], t);
        bool won = badness[t] > 1;
        for (int k = 0; k < 3 && won; ++k) {
            won = all_within<3>(CORNER_TABLE, classification, cells[3 * t + k],
                                [&](int v) { return patch_claims[v] <= claim; });
        }
        flags[t] = won;
    }
}

// `scratch` has 1 + trials rows for each patch.
BLOCK_KERNEL(open_patches, BUBBLE_ARGS, CORNER_TABLE_ARGS, CURVE_ARGS, WEIGHT_ARGS, const int* seeds, const Flag* tries,
             int trials, Key* scratch) {
    SHARED Benches benches;
    SHARED Reach reach;
    FOR_BLOCKS(k) {
        ON_BENCH(open_patch, reach, BUBBLES, CORNER_TABLE, CURVES, WEIGHTS, tries, seeds[k],
                 scratch + k * (1 + trials) * SCRATCH_WORDS);
    }
}

BLOCK_KERNEL(try_edits, CURVE_ARGS, WEIGHT_ARGS, int tensor, const int* seeds, int salt, int trials, Key* scratch) {
    SHARED Benches benches;
    FOR_BLOCKS(n) {
        const Index k = n / trials;
        ON_BENCH(try_edit, CURVES, WEIGHTS, int(n % trials), scramble(seeds[k], salt),
                 scratch + k * (1 + trials) * SCRATCH_WORDS);
    }
}

BLOCK_KERNEL(close_patches, BUBBLE_ARGS, CORNER_TABLE_ARGS, CURVE_ARGS, WEIGHT_ARGS, GOAL_ARGS, const int* seeds,
             int spare, Index spare_cell, int* dirty, int now, float* badness, int trials, Key* scratch) {
    SHARED Benches benches;
    FOR_BLOCKS(k) {
        const Outcome out{spare + SPARES * int(k), spare_cell + 2 * SPARES * k, dirty, now, tries, badness};
        ON_BENCH(close_patch, BUBBLES, CORNER_TABLE, CURVES, WEIGHTS, GOALS, out, seeds[k], trials,
                 scratch + k * (1 + trials) * SCRATCH_WORDS);
    }
}
