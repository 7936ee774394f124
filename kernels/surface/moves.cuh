// Moves of bubbles on a surface, under the energy of their triangles.
#pragma once
#include "../common/energy.cuh"
#include "skin.cuh"

constexpr float STEP_ROOM = 0.25f;  // of a bubble's least height: neighbours that all step at once turn nothing over

// What triangles do to the bubble at their corner.
struct Load { Arrow force, normal; float stiffness, squared_height; };

DEVICE void add_spring(Load& load, const Weights& weights, Arrow arm, float size) {
    const float span = length(arm), per_size = 1 / size, error = span * per_size - 1;
    const Penalty extra = ramp(magnitude(error) - weights.size_onset, SIZE_CAP, weights.size_penalty);
    load.force = load.force + arm * ((weights.spring * error + (error < 0 ? -extra.slope : extra.slope)) * per_size / greater(span, 1e-30f));
    load.stiffness += (weights.spring / 2 + extra.curvature) * per_size * per_size;
}

DEVICE Load shape_load(const Weights& weights, Arrow ahead, Arrow behind) {
    const Arrow base = behind - ahead, normal = cross(ahead, behind);
    const float squares[3] = {dot(ahead, ahead), dot(behind, behind), dot(base, base)}, sum = squares[0] + squares[1] + squares[2];
    const float area = greater(length(normal), 1e-6f * sum), per_area = 1 / area, per_sum = 1 / sum, shape = sum * per_area * (1 / TWO_ROOT_3);
    const Arrow of_area = cross(normal * per_area, base) * per_area, of_shape = (ahead + behind) * (-2 * per_sum) - of_area, slope = of_shape * shape;
    const Penalty energy = shape_energy(weights, shape - 1);
    const float stiffness = energy.slope * shape * (4 * per_sum + 2 * greater(-dot(of_area, of_shape), 0.0f)) + energy.curvature * dot(slope, slope);
    return {slope * -energy.slope, normal, stiffness, area * (area / greater(greater(squares[0], squares[1]), squares[2]))};
}

// Of all a bubble's triangles, a vector of them at a time. They are summed in order, so every width gives the same bits.
DEVICE Load load_on(const Skin& skin, const Weights& weights, int v) {
    const Position p = skin.at(v);
    Load sum{{}, {}, 0, 1e30f};
    for (int c = skin.first[v]; c >= 0;) {  // each turn takes a corner or more
        float given[8][VECTOR_WIDTH], found[8][VECTOR_WIDTH];
        int count = 0;
        for (; count < VECTOR_WIDTH && c >= 0; ++count, c = skin.next[c]) {
            const Arrow ahead = skin.at(skin.ahead(c)) - p, behind = skin.at(skin.behind(c)) - p;
            UNROLL for (int axis = 0; axis < 3; ++axis) { given[axis][count] = ahead[axis]; given[3 + axis][count] = behind[axis]; }
            given[6][count] = (skin.size[v] + skin.size[skin.ahead(c)]) / 2;
            given[7][count] = (skin.size[v] + skin.size[skin.behind(c)]) / 2;
        }
        for (int k = count; k < VECTOR_WIDTH; ++k) UNROLL for (int row = 0; row < 8; ++row) given[row][k] = given[row][0];
        ROLLED for (int k = 0; k < VECTOR_WIDTH; ++k) {
            const Arrow ahead{{given[0][k], given[1][k], given[2][k]}}, behind{{given[3][k], given[4][k], given[5][k]}};
            Load load = shape_load(weights, ahead, behind);
            add_spring(load, weights, ahead, given[6][k]);
            add_spring(load, weights, behind, given[7][k]);
            UNROLL for (int axis = 0; axis < 3; ++axis) { found[axis][k] = load.force[axis]; found[3 + axis][k] = load.normal[axis]; }
            found[6][k] = load.stiffness;
            found[7][k] = load.squared_height;
        }
        for (int k = 0; k < count; ++k) {
            UNROLL for (int axis = 0; axis < 3; ++axis) { sum.force[axis] += found[axis][k]; sum.normal[axis] += found[3 + axis][k]; }
            sum.stiffness += found[6][k];
            sum.squared_height = lesser(sum.squared_height, found[7][k]);
        }
    }
    return sum;
}

DEVICE Arrow course_at(const Skin& skin, int v) {
    Arrow course{};
    FOR_CORNERS(c, skin, v) {
        if (skin.walls[c] >= 0) course = course + skin.course(c);
        if (skin.walls[Web::before(c)] >= 0) course = course + skin.course(Web::before(c));
    }
    return course;
}

// One damped step, scaled by the energy's curvature.
DEVICE Landing step_bubble(const Skin& skin, const Weights& weights, int v, float gain, float momentum, Arrow& velocity) {
    const Position p = skin.at(v);
    const int track = skin.track[v];
    if (track == DEAD) return {p, skin.size[v], -1};
    if (track == FIXED) return {p, skin.guide_size[skin.home[v]], skin.home[v]};  // its home is a node of the guide
    const Load load = load_on(skin, weights, v);
    const Arrow facing = unit(track >= 0 ? course_at(skin, v) : load.normal), step = load.force * (gain / load.stiffness) + velocity * momentum;
    const Arrow along = facing * dot(step, facing);
    const float room = STEP_ROOM * root(load.squared_height);
    velocity = limited(track >= 0 ? along : step - along, 0.9f * room);
    return land(skin, p, p + velocity, track >= 0 ? track : skin.patch[skin.first[v] / 3], facing, skin.home[v], skin.size[v], room);
}
