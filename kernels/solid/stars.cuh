// Delaunay's tetrahedra, a star for each bubble, by gift wrapping among the bubbles near it.
//
// A star starts from the boundary's triangles at its bubble, and stops at them. It is sure if each of its cells has a
// sphere that is empty by a margin, so sure stars agree with each other and with exact arithmetic.
#pragma once
#include "cloud.cuh"

constexpr int MOST_CANDIDATES = 128;
constexpr int LARGEST_STAR = 96;
constexpr int MOST_OWNED = 64;
constexpr int MOST_GATHERED = 80;         // at first, which leaves room for those that wide spheres add
constexpr float FIRST_STAR_REACH = 1.6f;  // sizes: the spheres of BCC's cells reach 1.21, and few others this far
constexpr float WIDEST_SPHERE = 4.5f;     // sizes across; a star that has a wider one is unsure
constexpr float REACH_GROWTH = 1.25f;
constexpr int GATHERINGS = 5;
constexpr int SPHERE_SEARCHES = 9;
// In squared sizes. Each is well over what its type can be out by, for a cell that is no lower than that.
constexpr float ROUGH_MARGIN = 2e-3f, SURE_MARGIN = 1e-7f;  // for float32, which settles nearly all; and for float64
constexpr int UNSURE = -1;

// The faces from which the stars of the boundary's bubbles start, grouped by bubble.
struct Fans {
    const int* start;  // (n + 1)
    const int* faces;  // (k, 3): two more nodes, counter-clockwise from inside; and the region there
};

template <class Real>
struct Vector {
    Real x, y, z;
    DEVICE Real dot(Vector b) const { return x * b.x + y * b.y + z * b.z; }
    DEVICE Vector cross(Vector b) const { return {y * b.z - z * b.y, z * b.x - x * b.z, x * b.y - y * b.x}; }
    DEVICE Vector operator*(Real s) const { return {x * s, y * s, z * s}; }
    DEVICE Vector operator+(Vector b) const { return {x + b.x, y + b.y, z + b.z}; }
    DEVICE Real squared() const { return dot(*this); }
};

// The bubbles near the star's own, in sizes from it. All within `reach` are among them.
struct Candidates {
    int count;
    float reach;
    int node[MOST_CANDIDATES];
    float x[MOST_CANDIDATES], y[MOST_CANDIDATES], z[MOST_CANDIDATES], squared[MOST_CANDIDATES];
    const double* xyz;
    int centre;
    Position origin;
    double per_size;

    DEVICE Vector<float> at(int k) const { return {x[k], y[k], z[k]}; }
    DEVICE Vector<double> exactly_at(int k) const {
        const Position p = point_at<3>(xyz, node[k]);
        return Vector<double>{p[0] - origin[0], p[1] - origin[1], p[2] - origin[2]} * per_size;
    }
    DEVICE int padded() const { return (count + BATCH_WIDTH - 1) / BATCH_WIDTH * BATCH_WIDTH; }
    DEVICE int number_of(int v) const {
        int found = -1;
        for (int k = 0; k < count; ++k)
            found = greater(found, node[k] == v ? k : -1);
        return found;
    }
    DEVICE void place_from(int first) {
        for (int k = first; k < padded(); ++k) {
            const Vector<double> offset = k < count ? exactly_at(k) : Vector<double>{};
            x[k] = float(offset.x);
            y[k] = float(offset.y);
            z[k] = float(offset.z);
            squared[k] = k < count ? at(k).squared() : 1;  // padding lies in no sphere, and before no face
        }
    }

    // The reach shrinks beside much smaller bubbles, and grows in a void. False if no reach will do.
    DEVICE bool gather(const Cloud& cloud, int v) {
        xyz = cloud.xyz;
        centre = v;
        origin = cloud.at(v);
        per_size = 1.0 / cloud.size[v];
        reach = FIRST_STAR_REACH;
        for (int attempt = 0; attempt < GATHERINGS; ++attempt) {
            int found = 0;
            cloud.each_within(origin, reach * cloud.size[v], [&](int u) {
                node[found] = u;
                found += u != v;
                return found < MOST_GATHERED;
            });
            count = found;
            if (count >= 3 && count < MOST_GATHERED) {
                place_from(0);
                return true;
            }
            reach = count < 3 ? reach * REACH_GROWTH : reach / REACH_GROWTH;
        }
        return false;
    }

    // Returns its number, or -1 if there is no room.
    DEVICE int add(int v) {
        const int known = number_of(v);
        if (known >= 0 || count == MOST_CANDIDATES) return known;
        node[count++] = v;
        place_from(count - 1);
        return count - 1;
    }

    // Add those in or near a sphere through the star's bubble. False if there are too many.
    DEVICE bool add_within(const Cloud& cloud, Vector<float> diameter) {
        const float size = cloud.size[centre];
        const Position middle = origin + Arrow{{diameter.x, diameter.y, diameter.z}} * (size / 2);
        bool fits = true;
        cloud.each_within(middle, (root(diameter.squared()) / 2 + 2 * ROUGH_MARGIN) * size,
                          [&](int u) { return fits = u == centre || add(u) >= 0; });
        return fits;
    }
};

struct Wrap {
    int apex;                // or UNSURE
    Vector<float> diameter;  // of the cell's sphere, from the star's bubble; huge if no candidate lies before the face
};

// The spheres through the star's bubble, a and b. Twice the centre of each is `middle` plus some swell times `normal`.
template <class Real>
struct Pencil {
    Vector<Real> normal, middle;
    DEVICE Pencil(Vector<Real> a, Vector<Real> b) : normal(a.cross(b)) {
        middle = (b * a.squared() + a * -b.squared()).cross(normal) * (1 / normal.squared());
    }
    // Of the sphere through a point, or more than FAR_AWAY if that does not lie before the face by a margin.
    DEVICE Real swell(Vector<Real> point, Real squared, Real margin) const {
        const Real height = point.dot(normal);
        return (squared - point.dot(middle)) / greater(height, margin) + (height > margin ? 0 : 2 * FAR_AWAY);
    }
    DEVICE Vector<Real> diameter(Real swell) const { return middle + normal * swell; }
};

// Adds to a tally of the candidates on or in a sphere: their count in the high bits, and the sum of their numbers.
DEVICE int tally_of(int k, bool is_within) { return -int(is_within) & (k + (1 << 16)); }
DEVICE int apex_in(int tally, int a, int b) { return tally >> 16 == 3 ? (tally & 0xFFFF) - a - b : UNSURE; }

// An order of floats as whole numbers, whose least a compiler may find in any order. It is its own inverse.
DEVICE int in_order(int bits) { return bits ^ (bits >> 31 & 0x7FFFFFFF); }

// The cell before the face of the star's bubble, a and b: that whose sphere swells least beyond the face.
DEVICE Wrap wrap_roughly(const Candidates& near, int a, int b) {
    const Pencil<float> pencil(near.at(a), near.at(b));
    const int padded = near.padded();
    int least = bits_of(FAR_AWAY);
    int tally = 0;
    for (int k = 0; k < padded; ++k)
        least = lesser(least, in_order(bits_of(pencil.swell(near.at(k), near.squared[k], ROUGH_MARGIN))));
    const Vector<float> diameter = pencil.diameter(lesser(float_of(in_order(least)), 1e6f));
    for (int k = 0; k < padded; ++k)
        tally += tally_of(k, near.squared[k] - near.at(k).dot(diameter) < ROUGH_MARGIN);
    const bool is_steady = pencil.normal.squared() > ROUGH_MARGIN && least < bits_of(FAR_AWAY);
    return {is_steady ? apex_in(tally, a, b) : UNSURE, diameter};
}

DEVICE_CALL Wrap wrap_exactly(const Candidates& near, int a, int b) {
    const Pencil<double> pencil(near.exactly_at(a), near.exactly_at(b));
    double least = FAR_AWAY;
    for (int k = 0; k < near.count; ++k)
        least = lesser(least, pencil.swell(near.exactly_at(k), near.exactly_at(k).squared(), SURE_MARGIN));
    if (!(least < FAR_AWAY)) return {UNSURE, {1e6f, 0, 0}};
    const Vector<double> diameter = pencil.diameter(least);
    int tally = 0;
    for (int k = 0; k < near.count; ++k)
        tally += tally_of(k, near.exactly_at(k).squared() - near.exactly_at(k).dot(diameter) < SURE_MARGIN);
    return {apex_in(tally, a, b), {float(diameter.x), float(diameter.y), float(diameter.z)}};
}

DEVICE Wrap wrap_face(const Candidates& near, int a, int b) {
    const Wrap found = wrap_roughly(near, a, b);
    return found.apex == UNSURE ? wrap_exactly(near, a, b) : found;
}

// The apex of a cell whose sphere reaches beyond the candidates. Ever wider spheres through the face are searched for
// more of them, until the cell's own sphere adds none.
DEVICE_CALL int wrap_widely(const Cloud& cloud, Candidates& near, int a, int b, Wrap found) {
    const Pencil<float> pencil(near.at(a), near.at(b));
    float width = greater(near.reach, root(pencil.middle.squared()));
    for (int search = 0; search < SPHERE_SEARCHES; ++search) {
        width = lesser(REACH_GROWTH * width, WIDEST_SPHERE);
        const float squared_swell = (width * width - pencil.middle.squared()) / pencil.normal.squared();
        if (!(squared_swell > 0)) break;
        const bool is_own = found.diameter.squared() < width * width;
        const int known = near.count;
        if (!near.add_within(cloud, is_own ? found.diameter : pencil.diameter(root(squared_swell)))) break;
        if (near.count > known)
            found = wrap_face(near, a, b);
        else if (is_own)
            return found.apex;
    }
    return UNSURE;
}

// The faces that have a cell on one side only. Each is a pair of candidates.
struct Front {
    struct Face {
        unsigned char a, b;
        int region;
    };
    Key is_open[MOST_CANDIDATES][MOST_CANDIDATES / 64];
    Face waiting[2 * LARGEST_STAR];
    int count;
    int cleared;  // candidates

    DEVICE void clear_up_to(int candidates) {
        for (; cleared < candidates; ++cleared)
            is_open[cleared][0] = is_open[cleared][1] = 0;
    }
    // Returns whether it was open.
    DEVICE bool close(int a, int b) {
        const bool was_open = is_open[a][b / 64] >> b % 64 & 1;
        is_open[a][b / 64] &= ~(Key(1) << b % 64);
        return was_open;
    }
    DEVICE void open(int a, int b, int region, bool really = true) {
        is_open[a][b / 64] |= Key(really) << b % 64;
        waiting[count] = {(unsigned char)a, (unsigned char)b, region};
        count += really;
    }
    // A new cell's face closes one that waits for it, or waits itself.
    DEVICE void meet(int a, int b, int region) { open(a, b, region, !close(b, a)); }
};

// The nearest candidate makes a Delaunay edge, and the one that sees that edge at the widest angle a Delaunay face.
DEVICE void open_first_face(const Candidates& near, int region, Front& front) {
    int a = 0;
    int b = 0;
    for (int k = 1; k < near.count; ++k)
        a = near.squared[k] < near.squared[a] ? k : a;
    float least = FAR_AWAY;
    for (int k = 0; k < near.count; ++k) {
        const float along = near.squared[k] - near.at(k).dot(near.at(a));
        const float to_a = 2 * along - near.squared[k] + near.squared[a];
        const float squared_cosine = k == a ? FAR_AWAY : along * along / (near.squared[k] * to_a);
        b = squared_cosine < least ? k : b;
        least = lesser(squared_cosine, least);
    }
    front.open(a, b, region);
    front.open(b, a, region);
}

// False if they are too many.
DEVICE bool open_fan(Candidates& near, const Fans& fans, int v, Front& front) {
    if (fans.start[v + 1] - fans.start[v] > LARGEST_STAR) return false;
    for (int face = fans.start[v]; face < fans.start[v + 1]; ++face) {
        const int a = near.add(fans.faces[3 * face]);
        const int b = near.add(fans.faces[3 * face + 1]);
        if (a < 0 || b < 0) return false;
        front.clear_up_to(near.count);
        front.open(a, b, fans.faces[3 * face + 2]);
    }
    return true;
}

// The cells that a bubble owns: those with no lower node but implicit nodes, which get no star. Each has three more
// nodes and a region.
struct Owned {
    int count;  // or UNSURE
    int cells[MOST_OWNED + 1][4];
};

// Leaves the count as it is if the star is unsure.
DEVICE void wrap_star(const Cloud& cloud, Candidates& near, Front& front, int frozen, Owned& owned) {
    const auto is_lower = [&](int k) { return (near.node[k] < near.centre) & (near.node[k] >= frozen); };
    const float sure_width = near.reach - ROUGH_MARGIN;
    int count = 0;
    // In the order of their opening, so that a processor can work on several faces at once.
    for (int next = 0; next < front.count; ++next) {
        const Front::Face face = front.waiting[next];
        if (!front.close(face.a, face.b)) continue;
        Wrap found = wrap_face(near, face.a, face.b);
        if (!(found.diameter.squared() < sure_width * sure_width)) {
            found.apex = wrap_widely(cloud, near, face.a, face.b, found);
            front.clear_up_to(near.count);
        }
        if (found.apex == UNSURE || front.count + 2 > 2 * LARGEST_STAR || count == MOST_OWNED) return;
        front.meet(face.a, found.apex, face.region);
        front.meet(found.apex, face.b, face.region);
        int* cell = owned.cells[count];
        cell[0] = near.node[face.a];
        cell[1] = near.node[face.b];
        cell[2] = near.node[found.apex];
        cell[3] = face.region;
        count += !(is_lower(face.a) | is_lower(face.b) | is_lower(found.apex));
    }
    owned.count = count;
}

// `region`: that of a bubble which has no fan.
DEVICE void find_star(const Cloud& cloud, const Fans& fans, int v, int frozen, int region, Owned& owned) {
    Candidates near;
    Front front;
    owned.count = UNSURE;
    if (!near.gather(cloud, v)) return;
    front.count = front.cleared = 0;
    front.clear_up_to(near.count);
    if (fans.start[v + 1] == fans.start[v])
        open_first_face(near, region, front);
    else if (!open_fan(near, fans, v, front))
        return;
    wrap_star(cloud, near, front, frozen, owned);
}

// Visit the rows in the pool that a bubble owns, but for those with a node that is left to the host.
template <class Visit>
DEVICE void each_sure_cell(int v, const Flag* is_left, const int* pool, const int* shares, Visit visit) {
    const int* owned = pool + 4 * Index(shares[2 * Index(v)]);
    for (int n = 0; n < shares[2 * Index(v) + 1] && !is_left[v]; ++n, owned += 4)
        if (!(is_left[owned[0]] | is_left[owned[1]] | is_left[owned[2]])) visit(owned);
}

// Changes sign with the face's direction, so that the two sides of an inner face cancel in a sum.
DEVICE unsigned face_mark(unsigned a, unsigned b, unsigned c) { return (a - b) * (b - c) * (c - a) * (a * b * c); }
DEVICE unsigned node_mark(Index v) { return scramble(unsigned(v), 1) | 1; }
