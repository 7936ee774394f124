// The last check. Triangles that are all positive, and whose sides cancel but for the outline's, tile the domain.
#pragma once
#include "sizes.cuh"

// Opposite sides have opposite marks, so a sum of marks leaves those of the sides that have no twin.
DEVICE unsigned side_mark(Index from, Index to) {
    return scramble(unsigned(from), 1) * scramble(unsigned(to), 2) - scramble(unsigned(to), 1) * scramble(unsigned(from), 2);
}

struct Findings { double flat_cells, side_marks, weighed_area; };

DEVICE void check_cell(const double* points, const Index* cell, double weight, unsigned& marks, Findings& found) {
    const double doubled = twice_area(point_at(points, cell[0]), point_at(points, cell[1]), point_at(points, cell[2]));
    found.flat_cells += !(doubled > 0);
    found.weighed_area += 0.5 * doubled * weight;
    marks += side_mark(cell[0], cell[1]) + side_mark(cell[1], cell[2]) + side_mark(cell[2], cell[0]);
}
