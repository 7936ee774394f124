// The crystals of a solid, held as blocks of their unit cells. Sites are numbered by block, unit cell and basis.
#pragma once
#include "../surface/bvh.cuh"

constexpr int BLOCK_SIDE = 4;
constexpr int BLOCK_CELLS = 64;
constexpr int OCTANT_CELLS = 8;  // a block is offered as eight octants

// A grain is a lattice under a Moebius map, which keeps spheres and so keeps the lattice's cells Delaunay. It is a
// table of rows of three: the map's centre and its bend; the size at the centre, with the least and greatest ratio of a
// target size to the grain's that it serves; the lattice's axes; and each basis site of the unit cell at the centre.
constexpr int GRAIN_CENTRE = 0;
constexpr int GRAIN_BEND = 1;
constexpr int GRAIN_SIZES = 2;
constexpr int GRAIN_AXES = 3;
constexpr int GRAIN_BASIS = 6;
constexpr float GRAIN_REACH = 0.75f;  // from its centre, in distances to its pole, where its size is 0

constexpr float LARGEST_OFFER = 1e9f;    // a size whose square float32 holds
constexpr float UNDEFINED_SIZE = -1.0f;  // at a site where the user's formula gives none
constexpr int UNDEFINED_DEPTH = 255;     // of such a site, if it lies inside

struct Ball {
    Position centre;
    float radius;
};
struct Range {
    float least, most;
};

struct Grain {
    const double* table;
    DEVICE Position row(int k) const { return point_at<3>(table, k); }
    DEVICE float least_ratio() const { return float(row(GRAIN_SIZES)[1]); }
    DEVICE float largest_ratio() const { return float(row(GRAIN_SIZES)[2]); }

    DEVICE Position bent(Position straight) const {
        const Position bend = row(GRAIN_BEND);
        double along = 0;
        double squared = 0;
        double curvature = 0;
        UNROLL
        for (int axis = 0; axis < 3; ++axis) {
            along += bend[axis] * straight[axis];
            squared += straight[axis] * straight[axis];
            curvature += bend[axis] * bend[axis];
        }
        const double scale = 1 / greater(1 + 2 * along + curvature * squared, 1e-6);
        return by_axis<double, 3>(
            [&](int axis) { return row(GRAIN_CENTRE)[axis] + (straight[axis] + bend[axis] * squared) * scale; });
    }

    // A ball that holds the image of one round a straight place. The map shrinks lengths by the square of the clearance
    // from the point that it sends to infinity.
    DEVICE Ball ball_round(Position straight, float radius) const {
        const Arrow from = straight - Position{};
        const Arrow bend = row(GRAIN_BEND) - Position{};
        const float clearance = root(greater(1 + 2 * dot(bend, from) + dot(bend, bend) * dot(from, from), 1e-6f));
        return {bent(straight), radius / (clearance * greater(clearance - length(bend) * radius, 1e-3f))};
    }

    DEVICE Range sizes_within(Ball ball) const {
        const Arrow away = ball.centre - row(GRAIN_CENTRE);
        const Arrow bend = row(GRAIN_BEND) - Position{};
        const float to_pole = root(greater(1 - 2 * dot(bend, away) + dot(bend, bend) * dot(away, away), 0.0f));
        const float nearest = greater(to_pole - length(bend) * ball.radius, 0.0f);
        const float furthest = lesser(to_pole + length(bend) * ball.radius, 1 + GRAIN_REACH);
        const float size = float(row(GRAIN_SIZES)[0]);
        return {size * nearest * nearest, size * furthest * furthest};
    }

    // 0 beyond its reach.
    DEVICE float size_at(Position p) const {
        const Arrow away = p - row(GRAIN_CENTRE);
        const Arrow bend = row(GRAIN_BEND) - Position{};
        const float squared = dot(bend, bend) * dot(away, away);
        return squared < GRAIN_REACH * GRAIN_REACH ? float(row(GRAIN_SIZES)[0]) * (1 - 2 * dot(bend, away) + squared)
                                                   : 0;
    }

    // Whether it serves some size in a range.
    DEVICE bool may_serve(Position p, float least, float most) const {
        const float own = size_at(p);
        return (most >= least_ratio() * own) & (least < largest_ratio() * own);
    }
    DEVICE bool serves(Position p, float target) const { return may_serve(p, target, target); }
};

struct Crystal {
    const int* blocks;  // (b, 4): where each lies, in blocks; and its grain
    const int* beside;  // (b, 27): the blocks around each, or -1
    const double* grains;
    int basis;  // sites in a unit cell

    DEVICE Grain grain(int number) const { return {grains + 3 * (GRAIN_BASIS + basis) * number}; }
    DEVICE int block_of(int site) const { return site / (basis * BLOCK_CELLS); }
    DEVICE int grain_of(int site) const { return blocks[4 * block_of(site) + 3]; }

    // The site that lies `step` (three unit cells, and a number in the basis) from a unit cell, or -1.
    DEVICE int site(int cell, const int* step) const {
        int block = 0;
        int within = 0;
        UNROLL
        for (int axis = 0; axis < 3; ++axis) {
            const unsigned place = (cell >> 2 * (2 - axis) & 3) + step[axis] + BLOCK_SIDE;
            block = 3 * block + place / BLOCK_SIDE;
            within = BLOCK_SIDE * within + place % BLOCK_SIDE;
        }
        block = beside[unsigned(cell) / BLOCK_CELLS * 27 + block];
        return block < 0 ? -1 : (block * BLOCK_CELLS + within) * basis + step[3];
    }

    // Site k of the octants that are listed.
    DEVICE int site_in(const int* octants, int k) const {
        const int octant = octants[k / (OCTANT_CELLS * basis)];
        const int cell = k / basis % OCTANT_CELLS;
        const auto spread = [](int bits) { return (bits & 4) << 2 | (bits & 2) << 1 | (bits & 1); };
        return (octant / 8 * BLOCK_CELLS + (spread(octant % 8) << 1 | spread(cell))) * basis + k % basis;
    }

    DEVICE Position place(int site) const { return grain(grain_of(site)).bent(straight_place(site)); }

    DEVICE Position straight_place(int site) const {
        const int cell = site / basis;
        const Grain own = grain(grain_of(site));
        Position straight = own.row(GRAIN_BASIS + site % basis);
        UNROLL
        for (int k = 0; k < 3; ++k) {
            const double steps = double(blocks[4 * (cell / BLOCK_CELLS) + k]) * BLOCK_SIDE + (cell >> 2 * (2 - k) & 3);
            UNROLL
            for (int axis = 0; axis < 3; ++axis)
                straight[axis] += steps * own.row(GRAIN_AXES + k)[axis];
        }
        return straight;
    }

    // A place belongs to the first grain that serves its size.
    DEVICE bool owns(int number, Position p, float target) const {
        if (!grain(number).serves(p, target)) return false;
        for (int earlier = 0; earlier < number; ++earlier)
            if (grain(earlier).serves(p, target)) return false;
        return true;
    }

    // Whether all `count` sites have at least this depth.
    DEVICE bool all_reach(int cell, const int* steps, int count, const Flag* depths, int depth) const {
        for (int k = 0; k < count; ++k) {
            const int other = site(cell, steps + 4 * k);
            if (other < 0 || depths[other] < depth) return false;
        }
        return true;
    }
};
#define CRYSTAL_ARGS const int *blocks, const int *beside, const double *grains, int basis
#define CRYSTAL \
    Crystal { blocks, beside, grains, basis }
