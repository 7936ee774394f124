// Boundary recovery, from and to NumPy's arrays. gpubpm/backends/recovery.py states their shapes.
#pragma once
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include "recovery.h"

namespace recovery {

template <class T, int WIDTH>
using Rows = nanobind::ndarray<const T, nanobind::shape<-1, WIDTH>, nanobind::c_contig>;

template <class Row>
nanobind::bytes as_bytes(const std::vector<Row>& rows) {
    return nanobind::bytes(reinterpret_cast<const char*>(rows.data()), rows.size() * sizeof(Row));
}

inline nanobind::tuple results_of(const Recovery& recovery, int first_steiner) {
    const TetMesh& mesh = recovery.mesh;
    std::vector<Edge> edges;
    for (int node = first_steiner; node < int(mesh.points.size()); ++node) edges.push_back(recovery.edge_under(node));

    std::vector<Tet> cells;
    std::vector<int> regions;
    for (size_t cell = 0; cell < mesh.cells.size(); ++cell) {
        if (mesh.cells[cell][0] < 0) continue;
        cells.push_back(mesh.cells[cell]);
        regions.push_back(mesh.regions[cell]);
    }

    std::vector<Face> facets;
    std::vector<int> parents;
    for (const auto& [facet, triangle] : mesh.facets) {
        facets.push_back(recovery.oriented(facet, triangle));
        parents.push_back(triangle);
    }
    const std::vector<Point> added(mesh.points.begin() + first_steiner, mesh.points.end());
    return nanobind::make_tuple(as_bytes(added), as_bytes(edges), as_bytes(cells), as_bytes(regions), as_bytes(facets),
                                as_bytes(parents));
}

// The results, or the number of the triangle at which recovery failed.
inline nanobind::object recover_boundary(Rows<double, 3> points, Rows<int, 4> cells, Rows<int, 3> triangles,
                                         Rows<int, 2> sides, int frozen) {
    Recovery recovery;
    recovery.mesh.frozen = frozen;
    for (size_t k = 0; k < points.shape(0); ++k) recovery.mesh.add_point({points(k, 0), points(k, 1), points(k, 2)});
    for (size_t k = 0; k < cells.shape(0); ++k) {
        recovery.mesh.add_cell({cells(k, 0), cells(k, 1), cells(k, 2), cells(k, 3)}, Recovery::UNKNOWN);
    }
    for (size_t k = 0; k < triangles.shape(0); ++k) {
        recovery.triangles.push_back({{triangles(k, 0), triangles(k, 1), triangles(k, 2)}, sides(k, 0), sides(k, 1)});
    }
    try {
        recovery.run([] {
            if (PyErr_CheckSignals() != 0) throw nanobind::python_error();
        });
    } catch (const Failure& failure) {
        return nanobind::int_(failure.triangle);
    }
    return results_of(recovery, int(points.shape(0)));
}

}  // namespace recovery
