// Delaunay's tetrahedra, by the insertion of Bowyer (1981) and Watson (1981). It runs on the host, for every backend.
#pragma once
#include <algorithm>
#include <stdexcept>
#include <vector>

#include "predicates.h"

// Points lie in [-2, 2]^3, inside one huge cell. Its four nodes come first, so a caller's point k is node k + FAR.
class Delaunay {
  public:
    static constexpr int FAR = 4;

    Delaunay()
        : points_{{16, 16, 16}, {16, -16, -16}, {-16, -16, 16}, {-16, 16, -16}},
          cells_{{{0, 1, 2, 3}, {-1, -1, -1, -1}}},
          seen_(1) {}

    // A point that is there already is left out of every cell. `pause` is called now and then, and may throw.
    template <class Pause>
    void insert(const double* xyz, size_t count, Pause pause) {
        if (points_.size() + count > MOST_POINTS) throw std::length_error("too many points to triangulate");
        std::vector<std::pair<uint64_t, int>> order(count);
        for (size_t k = 0; k < count; ++k) {
            exact::Point p;
            for (int axis = 0; axis < 3; ++axis) {
                if (!(std::abs(xyz[3 * k + axis]) <= 2)) throw std::invalid_argument("a point lies outside the frame");
                p[axis] = std::nearbyint(xyz[3 * k + axis] * exact::GRID) / exact::GRID;
            }
            order[k] = {brio_key(p, k), int(points_.size())};
            points_.push_back(p);
        }
        std::sort(order.begin(), order.end());
        cells_.reserve(cells_.size() + 7 * count);
        for (size_t k = 0; k < count; ++k) {
            add(order[k].second);
            if (k % 16384 == 0) pause();
        }
    }

    size_t size() const { return cells_.size() - unused_.size(); }

    // Each cell's nodes, positive, with the far ones negative; and the cell beyond the face opposite each node, or -1.
    void write(int* nodes, int* beyond) const {
        std::vector<int> number(cells_.size());
        for (size_t t = 0, count = 0; t < cells_.size(); ++t)
            if (cells_[t].node[0] >= 0) number[t] = int(count++);
        for (const Cell& cell : cells_) {
            for (int k = 0; k < 4 && cell.node[0] >= 0; ++k) {
                *nodes++ = cell.node[k] - FAR;
                *beyond++ = cell.beyond[k] < 0 ? -1 : number[cell.beyond[k] / 4];
            }
        }
    }

  private:
    struct Cell {
        int node[4];
        int beyond[4];  // a face: 4 * cell + the node that it lies opposite
    };
    struct Face {
        int node[3];
        int beyond;
    };
    struct Slot {
        uint64_t edge;
        int face;
        int stamp;
    };
    static constexpr int OUTWARDS[4][3] = {{1, 2, 3}, {0, 3, 2}, {0, 1, 3}, {0, 2, 1}};
    static constexpr size_t MOST_POINTS = 60'000'000;  // so that faces are numbered in 31 bits

    // The biased randomised insertion order of Amenta, Choi and Rote (2003). Rounds of random samples, each eight times
    // the last, keep cavities small. Within a round, Morton's curve keeps walks short.
    static uint64_t brio_key(const exact::Point& p, uint64_t k) { return brio_round(k) << 57 | morton_key(p); }

    static uint64_t brio_round(uint64_t k) {
        uint64_t random = (k + 1) * 0x9E3779B97F4A7C15u;
        random = (random ^ random >> 29) * 0xBF58476D1CE4E5B9u;
        return uint64_t(21 - __builtin_clzll(random | 1) / 3);
    }

    static uint64_t morton_key(const exact::Point& p) {
        uint64_t key = 0;
        for (int axis = 0; axis < 3; ++axis) {
            const uint64_t place = uint64_t((p[axis] + 2) * 0x1.fffp16);
            for (int bit = 0; bit < 19; ++bit)
                key |= (place >> bit & 1) << (3 * bit + axis);
        }
        return key;
    }

    const exact::Point& at(int t, int k) const { return points_[cells_[t].node[k]]; }
    bool conflicts(int t, const exact::Point& p) const {
        return exact::in_sphere(p, at(t, 0), at(t, 1), at(t, 2), at(t, 3));
    }

    // The visibility walk of Devillers, Pion and Teillaud (2002). In a Delaunay triangulation it meets no cell twice.
    int locate(const exact::Point& p) const {
        int t = latest_;
        int entered = -1;
        for (size_t step = 0; step < cells_.size(); ++step) {
            int k = 0;
            while (k < 4 && (k == entered || exact::orientation(p, at(t, OUTWARDS[k][0]), at(t, OUTWARDS[k][1]),
                                                                at(t, OUTWARDS[k][2])) >= 0)) {
                ++k;
            }
            if (k == 4) return t;
            entered = cells_[t].beyond[k] % 4;
            t = cells_[t].beyond[k] / 4;
        }
        throw std::logic_error("a walk did not end");
    }

    void add(int node) {
        const exact::Point& p = points_[node];
        cavity_.assign(1, locate(p));
        if (!conflicts(cavity_[0], p)) return;
        find_conflict_zone(node);
        for (int t : cavity_) {
            cells_[t].node[0] = -1;
            unused_.push_back(t);
        }
        fill_cavity(node);
    }

    // Grow `cavity_` from its first cell over all whose spheres hold the node, and list its boundary in `faces_`.
    void find_conflict_zone(int node) {
        const exact::Point& p = points_[node];
        const int inside = seen_[cavity_[0]] = 2 * node;
        const int outside = inside + 1;
        faces_.clear();
        for (size_t n = 0; n < cavity_.size(); ++n) {
            for (int k = 0; k < 4; ++k) {  // each cell enters once
                const Cell& cell = cells_[cavity_[n]];
                const int other = cell.beyond[k] >> 2;
                if (other >= 0 && seen_[other] != inside && seen_[other] != outside) {
                    seen_[other] = conflicts(other, p) ? inside : outside;
                    if (seen_[other] == inside) cavity_.push_back(other);
                }
                if (other < 0 || seen_[other] == outside) {
                    faces_.push_back({{cell.node[OUTWARDS[k][0]], cell.node[OUTWARDS[k][1]], cell.node[OUTWARDS[k][2]]},
                                      cell.beyond[k]});
                }
            }
        }
    }

    void fill_cavity(int node) {
        int bits = 8;
        while ((size_t(1) << bits) < 6 * faces_.size())
            ++bits;
        slots_.resize(std::max(slots_.size(), size_t(1) << bits));
        for (const Face& face : faces_) {
            const int t = latest_ = new_cell();
            cells_[t] = {{node, face.node[0], face.node[1], face.node[2]}, {face.beyond, -1, -1, -1}};
            if (face.beyond >= 0) cells_[face.beyond / 4].beyond[face.beyond % 4] = 4 * t;
            for (int k = 0; k < 3; ++k) {
                const auto [low, high] = std::minmax(face.node[(k + 1) % 3], face.node[(k + 2) % 3]);
                join(uint64_t(low) << 32 | unsigned(high), 4 * t + k + 1, node, bits);
            }
        }
    }

    // Two new faces meet at each edge of the cavity. The table is at most a quarter full.
    void join(uint64_t edge, int face, int stamp, int bits) {
        size_t slot = edge * 0x9E3779B97F4A7C15u >> (64 - bits);
        while (slots_[slot].stamp == stamp && slots_[slot].edge != edge)
            slot = (slot + 1) & ((size_t(1) << bits) - 1);
        if (slots_[slot].stamp != stamp) {
            slots_[slot] = {edge, face, stamp};
            return;
        }
        const int other = slots_[slot].face;
        cells_[face / 4].beyond[face % 4] = other;
        cells_[other / 4].beyond[other % 4] = face;
    }

    int new_cell() {
        if (unused_.empty()) {
            cells_.emplace_back();
            seen_.push_back(0);
            return int(cells_.size()) - 1;
        }
        const int t = unused_.back();
        unused_.pop_back();
        return t;
    }

    std::vector<exact::Point> points_;
    std::vector<Cell> cells_;
    std::vector<int> seen_, unused_, cavity_;
    std::vector<Face> faces_;
    std::vector<Slot> slots_;
    int latest_ = 0;
};
