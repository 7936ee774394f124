// Boundary recovery: make every triangle of a closed surface a union of faces of a tetrahedral mesh, on the host.
//
// Whatever crosses a missing edge or triangle is removed by the cone from one of its nodes, which is a general flip.
// Where no such cone is valid, a Steiner point goes on the crossing. Either step leaves fewer crossings and undoes no
// earlier work, so recovery ends. The cells outside then go, which frees most Steiner points to be removed again.
// A triangle that crosses another cannot be recovered. It is passed over, and the caller then labels the cells.
#pragma once
#include "tet_mesh.h"

namespace recovery {

// An edge or a triangle cannot be recovered, as it crosses or touches another.
struct Blocked {};

struct Triangle {
    Face nodes;
    int behind, before;  // regions
};

class Recovery {
  public:
    static constexpr int OUTSIDE = -1, UNKNOWN = -2;

    TetMesh mesh;
    std::vector<Triangle> triangles;
    // then only the cells at nodes that are not frozen count, and the surface may be open beyond them
    bool is_local = false;

    // Whether every triangle was recovered. `pause` is called now and then, and may throw.
    template <class Pause>
    bool constrain(Pause pause) {
        first_steiner_ = int(mesh.points.size());
        is_lost_.assign(triangles.size(), false);
        list_edges();
        constrain_what_is_there();
        for (const auto& [edge, around] : edges_) {
            if (mesh.segments.count(edge)) continue;
            try {
                recover_edge(edge, around);
            } catch (const Blocked&) {
                for (int triangle : around)
                    is_lost_[triangle] = true;
            }
            pause();
        }
        for (int triangle = 0; triangle < int(triangles.size()); ++triangle) {
            if (is_lost_[triangle] || mesh.is_facet(triangles[triangle].nodes)) continue;
            try {
                recover_triangle(triangle);
            } catch (const Blocked&) {
                is_lost_[triangle] = true;
            }
            pause();
        }
        return !has(is_lost_, true);
    }

    // Give each cell the region of the facets around it. False if they disagree.
    bool flood_regions() {
        for (const auto& [facet, triangle] : mesh.facets) {
            if (!counts(facet)) continue;
            const auto [behind, before] = cells_beside(facet, triangle);
            if (!flood_from(behind, triangles[triangle].behind)) return false;
            if (!flood_from(before, triangles[triangle].before)) return false;
        }
        return true;
    }

    // The same for the cells round a node that lies on no facet. False if they have another region.
    bool flood_around(int node, int region) {
        return !mesh.star(node).empty() && flood_from(mesh.star(node)[0], region);
    }

    // After the caller has set the regions: drop the facets that do not part those, and leave the nodes there alone.
    void trust_regions() {
        for (auto facet = mesh.facets.begin(); facet != mesh.facets.end();) {
            const Triangle& triangle = triangles[facet->second];
            const auto [behind, before] = cells_beside(facet->first, facet->second);
            const bool is_right = region_of(behind) == triangle.behind && region_of(before) == triangle.before;
            if (!is_right) is_lost_[facet->second] = true;
            facet = is_right ? std::next(facet) : mesh.facets.erase(facet);
        }
        for (int cell = 0; cell < int(mesh.cells.size()); ++cell) {
            for (int k = 0; k < 4 && mesh.cells[cell][0] >= 0 && mesh.regions[cell] >= 0; ++k) {
                const Face face = face_of(mesh.cells[cell], k);
                if (region_of(mesh.cell_with(face, cell)) == mesh.regions[cell] || mesh.is_facet(face)) continue;
                held_.insert(face.begin(), face.end());
            }
        }
    }

    void remove_outside() {
        for (int cell = 0; cell < int(mesh.cells.size()); ++cell)
            if (mesh.cells[cell][0] >= 0 && mesh.regions[cell] < 0) mesh.remove_cell(cell);
    }

    // The latest first, as each was needed only among those before it.
    void remove_steiner_points() {
        for (int pass = 0; pass < REMOVAL_PASSES; ++pass) {
            int removed = 0;
            for (int node = int(mesh.points.size()) - 1; node >= first_steiner_; --node)
                removed += is_removable(node) && remove_steiner_point(node);
            if (!removed) return;
        }
    }

    int first_steiner() const { return first_steiner_; }

    int triangle_under(int node) const { return carriers_[node - first_steiner_].triangles[0]; }

    // The input edge that a Steiner point lies on, or -1 twice if it lies inside a triangle.
    Edge edge_under(int node) const { return carriers_[node - first_steiner_].edge; }

    // A facet, turned as its triangle is.
    Face oriented(Face facet, int triangle) const {
        if (sorted(triangles[triangle].nodes) == facet) return triangles[triangle].nodes;
        if (!turns_as(facet, triangle)) std::swap(facet[0], facet[1]);
        return facet;
    }

  private:
    static constexpr double THINNEST = 1e-13;  // the thickness of which float64 is sure of the sign
    static constexpr double AMPLE = 0.2;       // the thickness of a passable cell
    static constexpr double THINNING = 0.05;   // a step may make cells this much thinner than those that it removes
    static constexpr int MOST_STEPS = 10'000;  // for one edge or triangle, which seldom takes ten
    static constexpr int REMOVAL_PASSES = 12;

    struct Carrier {
        Edge edge;
        std::vector<int> triangles;
    };

    // Where the segment from a node towards another leaves the node's star.
    struct Exit {
        int cell;
        Face face;
    };

    const Point& at(int node) const { return mesh.points[node]; }

    void list_edges() {
        for (int triangle = 0; triangle < int(triangles.size()); ++triangle) {
            const Face& nodes = triangles[triangle].nodes;
            for (int k = 0; k < 3; ++k)
                edges_[sorted(Edge{nodes[k], nodes[(k + 1) % 3]})].push_back(triangle);
        }
    }

    void constrain_what_is_there() {
        for (const auto& [edge, around] : edges_)
            if (!mesh.ring(edge[0], edge[1]).empty()) mesh.segments.insert(edge);
        for (int triangle = 0; triangle < int(triangles.size()); ++triangle) {
            const Face& nodes = triangles[triangle].nodes;
            if (mesh.cell_with(nodes) >= 0) mesh.facets[sorted(nodes)] = triangle;
        }
    }

    bool lies_on(int node, int triangle) const {
        if (node < first_steiner_) return has(triangles[triangle].nodes, node);
        return has(carriers_[node - first_steiner_].triangles, triangle);
    }

    Point normal_of(const Face& face) const { return crossed(at(face[1]) - at(face[0]), at(face[2]) - at(face[0])); }

    bool turns_as(const Face& face, int triangle) const {
        return dotted(normal_of(face), normal_of(triangles[triangle].nodes)) > 0;
    }

    double least_thickness_after(const std::vector<int>& cavity) const {
        return std::max(THINNEST, THINNING * std::min(AMPLE, mesh.thinnest_of(cavity)));
    }

    bool flip(int apex, const std::vector<int>& cavity) {
        Cone cone{apex, cavity};
        if (!mesh.make_star_shaped(cone, least_thickness_after(cavity))) return false;
        mesh.fill(cone);
        return true;
    }

    int insert_steiner_point(const Point& point, const std::vector<int>& cavity, const Carrier& carrier) {
        const int node = mesh.add_point(point);
        carriers_.push_back(carrier);
        for (double least = least_thickness_after(cavity); least >= THINNEST * THINNING; least *= THINNING) {
            Cone cone{node, cavity};
            if (!mesh.make_star_shaped(cone, least)) continue;
            mesh.fill(cone);
            return node;
        }
        throw Blocked{};
    }

    // Edges

    Exit exit_towards(int from, int to) const {
        Exit best{-1, {}};
        double deepest = -INFINITY;
        for (int cell : mesh.star(from)) {
            const Tet& tet = mesh.cells[cell];
            const Face face = face_of(tet, int(std::find(tet.begin(), tet.end(), from) - tet.begin()));
            double depth = INFINITY;  // of the target within the cell's corner, from the nearest of its three sides
            for (int k = 0; k < 3; ++k) {
                const Point inwards = normal_of({from, face[k], face[(k + 1) % 3]});
                depth = std::min(depth, dotted(inwards, at(to) - at(from)) / std::sqrt(squared(inwards)));
            }
            if (depth > deepest) {
                deepest = depth;
                best = {cell, face};
            }
        }
        return best;
    }

    std::vector<int> cells_at(const Exit& exit) const {
        const int beyond = exit.cell < 0 ? -1 : mesh.cell_with(exit.face, exit.cell);
        if (beyond < 0 || mesh.is_facet(exit.face)) throw Blocked{};
        return {exit.cell, beyond};
    }

    void recover_edge(const Edge& edge, const std::vector<int>& around) {
        std::vector<int>& chain = chains_[edge];
        chain = {edge[0]};
        const int end = edge[1];
        for (int step = 0; step < MOST_STEPS; ++step) {
            const int start = chain.back();
            if (!mesh.ring(start, end).empty()) {
                mesh.segments.insert(sorted(Edge{start, end}));
                chain.push_back(end);
                return;
            }
            const Exit exit = exit_towards(start, end);
            const std::vector<int> cavity = cells_at(exit);
            if (flip(start, cavity) || flip(end, cells_at(exit_towards(end, start)))) continue;

            const Point normal = normal_of(exit.face);
            const double share = dotted(normal, at(exit.face[0]) - at(start)) / dotted(normal, at(end) - at(start));
            if (!(share > 0 && share < 1)) break;
            chain.push_back(insert_steiner_point(between(at(start), at(end), share), cavity, {edge, around}));
            mesh.segments.insert(sorted(Edge{start, chain.back()}));
        }
        throw Blocked{};
    }

    // Triangles

    // The segments round a triangle, which has its inside on their left.
    std::set<Edge> rim_of(int triangle) const {
        std::set<Edge> rim;
        const Face& nodes = triangles[triangle].nodes;
        for (int k = 0; k < 3; ++k) {
            std::vector<int> chain{nodes[k], nodes[(k + 1) % 3]};
            if (const auto split = chains_.find(sorted(Edge{chain[0], chain[1]})); split != chains_.end()) {
                chain = split->second;
                if (chain[0] != nodes[k]) std::reverse(chain.begin(), chain.end());
            }
            for (size_t n = 0; n + 1 < chain.size(); ++n)
                rim.insert({chain[n], chain[n + 1]});
        }
        return rim;
    }

    // The node of the triangle that makes a face with an edge of the front, on its left; or -1.
    int node_ahead(const Edge& edge, int triangle) const {
        for (int cell : mesh.ring(edge[0], edge[1])) {
            for (int node : mesh.cells[cell])
                if (!has(edge, node) && lies_on(node, triangle) && turns_as({edge[0], edge[1], node}, triangle))
                    return node;
        }
        return -1;
    }

    double height_over(int node, int triangle) const {
        const Face& nodes = triangles[triangle].nodes;
        return lies_on(node, triangle) ? 0 : dotted(normal_of(nodes), at(node) - at(nodes[0]));
    }

    // The edge that pierces the triangle on the left of an edge of the front, from below.
    Edge piercing_edge(const Edge& edge, int triangle) const {
        for (int cell : mesh.ring(edge[0], edge[1])) {
            const Tet& tet = mesh.cells[cell];
            const Face face = face_of(tet, int(std::find(tet.begin(), tet.end(), edge[0]) - tet.begin()));
            const int k = int(std::find(face.begin(), face.end(), edge[1]) - face.begin());
            const Edge opposite{face[(k + 1) % 3], face[(k + 2) % 3]};
            if (height_over(opposite[0], triangle) < 0 && height_over(opposite[1], triangle) > 0) return opposite;
        }
        throw Blocked{};
    }

    void remove_piercing_edge(const Edge& edge, int triangle) {
        if (mesh.segments.count(sorted(edge))) throw Blocked{};
        const std::vector<int> ring = mesh.ring(edge[0], edge[1]);
        std::set<int> apexes;
        for (int cell : ring) {
            for (int node : mesh.cells[cell])
                if (lies_on(node, triangle)) apexes.insert(node);
        }
        for (int apex : apexes)
            if (flip(apex, ring)) return;
        const double below = height_over(edge[0], triangle);
        const double above = height_over(edge[1], triangle);
        insert_steiner_point(between(at(edge[0]), at(edge[1]), below / (below - above)), ring, {{-1, -1}, {triangle}});
    }

    // A front advances from the rim.
    void recover_triangle(int triangle) {
        std::set<Edge> front = rim_of(triangle);
        for (int step = 0; !front.empty(); ++step) {
            if (step == MOST_STEPS) throw Blocked{};
            const Edge edge = *front.begin();
            const int node = node_ahead(edge, triangle);
            if (node < 0) {
                remove_piercing_edge(piercing_edge(edge, triangle), triangle);
                continue;
            }
            mesh.facets[sorted(Face{edge[0], edge[1], node})] = triangle;
            front.erase(edge);
            for (const Edge& side : {Edge{edge[1], node}, Edge{node, edge[0]}})
                if (!front.erase(side)) front.insert({side[1], side[0]});
        }
    }

    // Regions

    int region_of(int cell) const { return cell < 0 ? OUTSIDE : mesh.regions[cell]; }

    bool counts(const Face& face) const {
        return !is_local || *std::max_element(face.begin(), face.end()) >= mesh.frozen;
    }

    bool flood_from(int seed, int region) {
        std::vector<int> waiting{seed};
        while (!waiting.empty()) {  // a cell adds its neighbours only once
            const int cell = waiting.back();
            waiting.pop_back();
            if (region_of(cell) == region) continue;
            if (region_of(cell) != UNKNOWN) return false;
            mesh.regions[cell] = region;
            for (int k = 0; k < 4; ++k) {
                const Face face = face_of(mesh.cells[cell], k);
                const int beyond = mesh.cell_with(face, cell);
                if (region_of(beyond) != region && counts(face) && !mesh.is_facet(face)) waiting.push_back(beyond);
            }
        }
        return true;
    }

    static bool faces_out_of(const Face& face, const Tet& tet) {
        for (int k = 0; k < 4; ++k) {
            if (has(face, tet[k])) continue;
            Face own = face_of(tet, k);
            std::rotate(own.begin(), std::find(own.begin(), own.end(), face[0]), own.end());
            return own == face;
        }
        return false;
    }

    // The cells behind a facet and before it.
    std::pair<int, int> cells_beside(const Face& facet, int triangle) const {
        const int one = mesh.cell_with(facet);
        const int other = mesh.cell_with(facet, one);
        const bool is_behind = one >= 0 && faces_out_of(oriented(facet, triangle), mesh.cells[one]);
        return is_behind ? std::pair{one, other} : std::pair{other, one};
    }

    // Steiner points

    std::map<Face, int> facets_at(int node) const {
        std::map<Face, int> found;
        for (int cell : mesh.star(node)) {
            for (int k = 0; k < 4; ++k) {
                const auto facet = mesh.facets.find(sorted(face_of(mesh.cells[cell], k)));
                if (facet != mesh.facets.end() && has(facet->first, node)) found.insert(*facet);
            }
        }
        return found;
    }

    // The neighbours into which a Steiner point may go without changing the surface.
    std::set<int> heirs_of(int node, const std::map<Face, int>& facets) const {
        const bool is_on_edge = edge_under(node)[0] >= 0;
        std::set<int> heirs;
        for (const auto& [facet, triangle] : facets) {
            for (int other : facet)
                if (other != node && (!is_on_edge || mesh.segments.count(sorted(Edge{node, other}))))
                    heirs.insert(other);
        }
        return heirs;
    }

    bool remove_steiner_point(int node) {
        const std::map<Face, int> facets = facets_at(node);
        const std::set<int> heirs = heirs_of(node, facets);
        Cone best{-1, {}};
        for (int heir : heirs) {
            for (double least : {AMPLE * THINNING, least_thickness_after(mesh.star(node))}) {
                Cone cone{heir, mesh.star(node), node};
                if (mesh.make_star_shaped(cone, least) && cone.thinnest > best.thinnest) best = cone;
            }
        }
        if (best.apex < 0) return false;

        mesh.fill(best);
        for (auto [facet, triangle] : facets) {
            Face moved = facet;
            std::replace(moved.begin(), moved.end(), node, best.apex);
            mesh.facets.erase(facet);
            if (!has(facet, best.apex)) mesh.facets[sorted(moved)] = triangle;
        }
        if (edge_under(node)[0] >= 0) mesh.segments.insert({*heirs.begin(), *heirs.rbegin()});
        return true;
    }

    bool is_removable(int node) const {
        const std::vector<int>& under = carriers_[node - first_steiner_].triangles;
        const bool is_whole = std::none_of(under.begin(), under.end(), [&](int each) { return is_lost_[each]; });
        return is_whole && !mesh.star(node).empty() && !held_.count(node);
    }

    std::vector<bool> is_lost_;  // of each triangle
    std::set<int> held_;         // the nodes of the faces between regions that are no facets
    int first_steiner_ = 0;
    std::vector<Carrier> carriers_;            // of the Steiner points
    std::map<Edge, std::vector<int>> edges_;   // the input's, with their triangles
    std::map<Edge, std::vector<int>> chains_;  // the nodes along those that were missing
};

}  // namespace recovery
