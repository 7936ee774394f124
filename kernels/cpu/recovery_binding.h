// Boundary recovery, from and to NumPy's arrays. gpubpm/backends/recovery.py states their shapes.
#pragma once
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <stdexcept>

#include "recovery.h"

namespace recovery {

template <class T, int WIDTH>
using Rows = nanobind::ndarray<const T, nanobind::shape<-1, WIDTH>, nanobind::c_contig>;

template <class Row>
nanobind::bytes as_bytes(const std::vector<Row>& rows) {
    return nanobind::bytes(reinterpret_cast<const char*>(rows.data()), rows.size() * sizeof(Row));
}

inline std::vector<int> living_cells(const TetMesh& mesh) {
    std::vector<int> found;
    for (int cell = 0; cell < int(mesh.cells.size()); ++cell)
        if (mesh.cells[cell][0] >= 0) found.push_back(cell);
    return found;
}

template <class Row>
std::vector<Row> taken(const std::vector<Row>& rows, const std::vector<int>& chosen) {
    std::vector<Row> found;
    for (int row : chosen)
        found.push_back(rows[row]);
    return found;
}

// `label` gets the points and the cells, and gives the region of each cell.
inline void label_cells(TetMesh& mesh, const nanobind::callable& label) {
    const std::vector<int> living = living_cells(mesh);
    const auto regions =
        nanobind::cast<Rows<int, 1>>(label(as_bytes(mesh.points), as_bytes(taken(mesh.cells, living))));
    if (regions.shape(0) != living.size()) throw std::invalid_argument("wrong number of regions");
    for (size_t k = 0; k < living.size(); ++k)
        mesh.regions[living[k]] = regions(k, 0);
}

inline nanobind::tuple results_of(const Recovery& recovery, bool is_whole) {
    const TetMesh& mesh = recovery.mesh;
    std::vector<Face> carriers;
    for (int node = recovery.first_steiner(); node < int(mesh.points.size()); ++node) {
        const Edge edge = recovery.edge_under(node);
        carriers.push_back({edge[0], edge[1], recovery.triangle_under(node)});
    }

    std::vector<Face> facets;
    std::vector<int> parents;
    for (const auto& [facet, triangle] : mesh.facets) {
        facets.push_back(recovery.oriented(facet, triangle));
        parents.push_back(triangle);
    }
    const std::vector<Point> added(mesh.points.begin() + recovery.first_steiner(), mesh.points.end());
    const std::vector<int> living = living_cells(mesh);
    return nanobind::make_tuple(is_whole, as_bytes(added), as_bytes(carriers), as_bytes(taken(mesh.cells, living)),
                                as_bytes(taken(mesh.regions, living)), as_bytes(facets), as_bytes(parents));
}

inline Recovery recovery_of(Rows<double, 3> points, Rows<int, 4> cells, Rows<int, 3> triangles, Rows<int, 2> sides,
                            int frozen) {
    Recovery recovery;
    recovery.mesh.frozen = frozen;
    for (size_t k = 0; k < points.shape(0); ++k)
        recovery.mesh.add_point({points(k, 0), points(k, 1), points(k, 2)});
    for (size_t k = 0; k < cells.shape(0); ++k)
        recovery.mesh.add_cell({cells(k, 0), cells(k, 1), cells(k, 2), cells(k, 3)}, Recovery::UNKNOWN);
    for (size_t k = 0; k < triangles.shape(0); ++k)
        recovery.triangles.push_back({{triangles(k, 0), triangles(k, 1), triangles(k, 2)}, sides(k, 0), sides(k, 1)});
    return recovery;
}

inline void heed_signals() {
    if (PyErr_CheckSignals() != 0) throw nanobind::python_error();
}

inline nanobind::tuple recover_boundary(Rows<double, 3> points, Rows<int, 4> cells, Rows<int, 3> triangles,
                                        Rows<int, 2> sides, int frozen, nanobind::callable label) {
    Recovery recovery = recovery_of(points, cells, triangles, sides, frozen);
    const bool is_whole = recovery.constrain(heed_signals) && recovery.flood_regions();
    if (!is_whole) {
        label_cells(recovery.mesh, label);
        recovery.trust_regions();
    }
    recovery.remove_outside();
    recovery.remove_steiner_points();
    return results_of(recovery, is_whole);
}

// `inner`: nodes that lie on no triangle, each with its region.
inline nanobind::tuple recover_locally(Rows<double, 3> points, Rows<int, 4> cells, Rows<int, 3> triangles,
                                       Rows<int, 2> sides, int frozen, Rows<int, 2> inner) {
    Recovery recovery = recovery_of(points, cells, triangles, sides, frozen);
    recovery.is_local = true;
    bool is_whole = recovery.constrain(heed_signals) && recovery.flood_regions();
    for (size_t k = 0; k < inner.shape(0) && is_whole; ++k)
        is_whole = recovery.flood_around(inner(k, 0), inner(k, 1));
    if (is_whole) {
        recovery.remove_outside();
        recovery.remove_steiner_points();
    }
    return results_of(recovery, is_whole);
}

}  // namespace recovery
