// Tetrahedra that change by one operation: a cavity is emptied, and filled with the cone from one node.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <set>
#include <vector>

#include "predicates.h"

namespace recovery {

using exact::crossed;
using exact::dotted;
using exact::Point;
using exact::squared;
using Edge = std::array<int, 2>;
using Face = std::array<int, 3>;
using Tet = std::array<int, 4>;

inline Point operator-(const Point& a, const Point& b) { return exact::rough_offset(a, b); }

inline Point between(const Point& a, const Point& b, double share) {
    return {a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])};
}

// Six times the volume: positive if b, c and d turn counter-clockwise when seen from the side away from a.
inline double volume(const Point& a, const Point& b, const Point& c, const Point& d) {
    return dotted(b - a, crossed(c - a, d - a));
}

// About the least height over the longest edge: 0.7 for a regular cell, and negative for one that is turned over.
inline double thickness(const Point& a, const Point& b, const Point& c, const Point& d) {
    const double longest =
        std::max({squared(b - a), squared(c - a), squared(d - a), squared(c - b), squared(d - b), squared(d - c)});
    const double largest = std::max({squared(crossed(b - a, c - a)), squared(crossed(b - a, d - a)),
                                     squared(crossed(c - a, d - a)), squared(crossed(c - b, d - b))});
    return volume(a, b, c, d) / std::sqrt(std::max(longest * largest, 1e-300));
}

template <class Nodes>
Nodes sorted(Nodes nodes) {
    std::sort(nodes.begin(), nodes.end());
    return nodes;
}

template <class Nodes>
bool has(const Nodes& nodes, int node) {
    return std::find(nodes.begin(), nodes.end(), node) != nodes.end();
}

// The face opposite node k, counter-clockwise from outside the cell.
inline Face face_of(const Tet& tet, int k) { return {tet[k ^ 1], tet[k ^ 2], tet[k ^ 3]}; }

// A cavity, and the faces of its boundary that get a cell of the cone.
struct Cone {
    int apex;
    std::vector<int> cavity;
    int removed = -1;                              // a node that goes, with the constrained facets at it
    std::vector<std::pair<Face, int>> bases = {};  // each with the cell of the cavity that has it
    double thinnest = 0;
};

class TetMesh {
  public:
    std::vector<Point> points;
    std::vector<Tet> cells;  // numbers are never used again; a cell that has gone holds -1
    std::vector<int> regions;
    std::set<Edge> segments;     // constrained edges, with their nodes in order
    std::map<Face, int> facets;  // constrained faces, likewise, each with the input triangle that it lies in
    int frozen = 0;              // cells of the nodes below this number stay as they are

    int add_point(const Point& point) {
        points.push_back(point);
        stars_.emplace_back();
        return int(points.size()) - 1;
    }

    void add_cell(const Tet& tet, int region) {
        for (int node : tet)
            stars_[node].push_back(int(cells.size()));
        cells.push_back(tet);
        regions.push_back(region);
    }

    void remove_cell(int cell) {
        for (int node : cells[cell]) {
            std::vector<int>& star = stars_[node];
            star.erase(std::find(star.begin(), star.end(), cell));
        }
        cells[cell].fill(-1);
    }

    const std::vector<int>& star(int node) const { return stars_[node]; }

    std::vector<int> ring(int one, int other) const {
        std::vector<int> found;
        for (int cell : stars_[one])
            if (has(cells[cell], other)) found.push_back(cell);
        return found;
    }

    // A cell with this face, other than the given one; or -1.
    int cell_with(const Face& face, int other_than = -1) const {
        for (int cell : stars_[*std::max_element(face.begin(), face.end())]) {  // low nodes may have huge stars
            const Tet& tet = cells[cell];
            if (cell != other_than && has(tet, face[0]) && has(tet, face[1]) && has(tet, face[2])) return cell;
        }
        return -1;
    }

    bool is_facet(const Face& face) const { return facets.count(sorted(face)) > 0; }

    double thinnest_of(const std::vector<int>& some) const {
        double least = 1;
        for (int cell : some)
            least = std::min(least, thickness_of(cells[cell][0], face_of(cells[cell], 0)));
        return least;
    }

    // Enlarge the cavity until every cell of the cone is thicker than `least`. False if that would cost a constraint.
    bool make_star_shaped(Cone& cone, double least) const {
        for (size_t n = 0; n < cone.cavity.size(); ++n) {
            for (int k = 0; k < 4; ++k) {
                const Face face = face_of(cells[cone.cavity[n]], k);
                if (has(face, cone.apex) || has(face, cone.removed)) continue;
                if (thickness_of(cone.apex, face) > least) continue;
                const int beyond = cell_with(face, cone.cavity[n]);
                if (beyond < 0 || is_facet(face) || regions[beyond] != regions[cone.cavity[n]]) return false;
                if (has(cone.cavity, beyond)) continue;
                if (is_frozen(beyond) || cone.cavity.size() >= LARGEST_CAVITY) return false;
                cone.cavity.push_back(beyond);
            }
        }
        return find_bases(cone) && keeps_nodes_and_segments(cone);
    }

    void fill(const Cone& cone) {
        for (int cell : cone.cavity)
            remove_cell(cell);
        for (const auto& [face, cell] : cone.bases)
            add_cell({cone.apex, face[0], face[1], face[2]}, regions[cell]);
    }

  private:
    static constexpr size_t LARGEST_CAVITY = 200;  // cells: far more than any flip needs, and still quick to search

    double thickness_of(int apex, const Face& face) const {
        return thickness(points[apex], points[face[0]], points[face[1]], points[face[2]]);
    }

    bool is_frozen(int cell) const { return *std::max_element(cells[cell].begin(), cells[cell].end()) < frozen; }

    // False if a facet lies inside the cavity.
    bool find_bases(Cone& cone) const {
        cone.bases.clear();
        cone.thinnest = 1;
        for (int cell : cone.cavity) {
            for (int k = 0; k < 4; ++k) {
                const Face face = face_of(cells[cell], k);
                if (has(face, cone.removed)) continue;
                if (has(cone.cavity, cell_with(face, cell))) {
                    if (is_facet(face)) return false;
                } else if (!has(face, cone.apex)) {
                    cone.bases.emplace_back(face, cell);
                    cone.thinnest = std::min(cone.thinnest, thickness_of(cone.apex, face));
                }
            }
        }
        return true;
    }

    bool keeps_nodes_and_segments(const Cone& cone) const {
        const auto lies_in_cone = [&](int one, int other) {
            return std::any_of(cone.bases.begin(), cone.bases.end(), [&](const auto& base) {
                return (one == cone.apex || has(base.first, one)) && (other == cone.apex || has(base.first, other));
            });
        };
        for (int cell : cone.cavity) {
            for (int one : cells[cell]) {
                for (int other : cells[cell]) {
                    if (one == cone.removed || other == cone.removed) continue;
                    const bool must_stay = one == other || segments.count({one, other});
                    if (must_stay && !lies_in_cone(one, other)) return false;
                }
            }
        }
        return true;
    }

    std::vector<std::vector<int>> stars_;  // the cells at each node
};

}  // namespace recovery
