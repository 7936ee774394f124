// The quality of a finished mesh of tetrahedra, as gpubpm/mesh/solid_quality.py defines it.
#pragma once
#include "stars.cuh"

constexpr double POOR_COSINE = 0.8660254037844387;  // of 30 degrees

// Sums, then least values, then greatest ones.
struct SolidTally {
    double q_sum, poor_cells, size_error_sum;
    double q_least, cosine_least;
    double cosine_most, size_error_most, fusion_most;
};

DEVICE void tally_edges(const Vector<double>* corners, const double* sizes, SolidTally& tally) {
    UNROLL
    for (int i = 0; i < 3; ++i) {
        UNROLL
        for (int j = i + 1; j < 4; ++j) {
            const double fusion = 1 - 2 * root((corners[i] + corners[j] * -1.0).squared()) / (sizes[i] + sizes[j]);
            tally.size_error_sum += magnitude(fusion);
            tally.size_error_most = greater(tally.size_error_most, magnitude(fusion));
            tally.fusion_most = greater(tally.fusion_most, fusion);
        }
    }
}

// Returns the tetrahedron's q. It is measured in its first node's size, so that no power leaves the range of doubles.
DEVICE double tally_tetrahedron(const double* points, const double* node_sizes, const Index* cell, SolidTally& tally) {
    const Position first = point_at<3>(points, cell[0]);
    const double per_size = 1 / node_sizes[cell[0]];
    Vector<double> arms[4];
    double sizes[4];
    UNROLL
    for (int k = 0; k < 4; ++k) {
        const Position p = point_at<3>(points, cell[k]);
        arms[k] = Vector<double>{p[0] - first[0], p[1] - first[1], p[2] - first[2]} * per_size;
        sizes[k] = node_sizes[cell[k]] * per_size;
    }
    tally_edges(arms, sizes, tally);

    Vector<double> normals[4] = {{}, arms[2].cross(arms[3]), arms[3].cross(arms[1]), arms[1].cross(arms[2])};
    normals[0] = (normals[1] + normals[2] + normals[3]) * -1.0;
    double area_sum = 0, per_area[4];
    UNROLL
    for (int k = 0; k < 4; ++k) {
        const double area = greater(root(normals[k].squared()), 1e-150);
        area_sum += area;
        per_area[k] = 1 / area;
    }
    double sharpest = -1;
    UNROLL
    for (int i = 0; i < 3; ++i) {
        UNROLL
        for (int j = i + 1; j < 4; ++j) {
            const double cosine = -normals[i].dot(normals[j]) * per_area[i] * per_area[j];
            sharpest = greater(sharpest, cosine);
            tally.cosine_least = lesser(tally.cosine_least, cosine);
        }
    }
    tally.cosine_most = greater(tally.cosine_most, sharpest);
    tally.poor_cells += sharpest > POOR_COSINE;

    const Vector<double> to_centre =
        normals[1] * arms[1].squared() + normals[2] * arms[2].squared() + normals[3] * arms[3].squared();
    const double volume = arms[1].dot(normals[1]);
    const double q = 6 * volume * volume / greater(area_sum * root(to_centre.squared()), 1e-300);
    tally.q_sum += q;
    tally.q_least = lesser(tally.q_least, q);
    return q;
}
