// A crystal in space, held as blocks of its unit cells. Its sites are numbered by block, unit cell and basis.
#pragma once
#include "../common/space.cuh"

constexpr int BLOCK_SIDE = 4, BLOCK_CELLS = 64;

struct Crystal {
    const int* blocks;  // (b, 3): where each lies, in blocks
    const int* beside;  // (b, 27): the blocks around each, or -1
    int basis;          // sites in a unit cell

    // The site that lies `step` (three unit cells, and a number in the basis) from a unit cell, or -1.
    DEVICE Index site(Index cell, const int* step) const {
        int block = 0, within = 0;
        UNROLL for (int axis = 0; axis < 3; ++axis) {
            const int place = int(cell >> 2 * (2 - axis) & 3) + step[axis] + BLOCK_SIDE;
            block = 3 * block + place / BLOCK_SIDE;
            within = BLOCK_SIDE * within + place % BLOCK_SIDE;
        }
        block = beside[cell / BLOCK_CELLS * 27 + block];
        return block < 0 ? -1 : (Index(block) * BLOCK_CELLS + within) * basis + step[3];
    }

    // `frame` holds three axes, and then each basis site of the unit cell at the origin.
    DEVICE Place<3> place(int site, const double* frame) const {
        const int cell = site / basis;
        Place<3> p = point_at<3>(frame, 3 + site % basis);
        UNROLL for (int k = 0; k < 3; ++k) {
            const double steps = double(blocks[3 * (cell / BLOCK_CELLS) + k]) * BLOCK_SIDE + (cell >> 2 * (2 - k) & 3);
            UNROLL for (int axis = 0; axis < 3; ++axis) p[axis] += steps * frame[3 * k + axis];
        }
        return p;
    }

    // Whether all `count` sites have at least this depth.
    DEVICE bool all_reach(Index cell, const int* steps, int count, const int* depths, int depth) const {
        for (int k = 0; k < count; ++k) {
            const Index other = site(cell, steps + 4 * k);
            if (other < 0 || depths[other] < depth) return false;
        }
        return true;
    }
};
#define CRYSTAL_ARGS const int* blocks, const int* beside, int basis
#define CRYSTAL Crystal{blocks, beside, basis}
