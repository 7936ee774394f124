// Moves of bubbles on a surface, under the energy of their triangles.
#pragma once
#include "../common/energy.cuh"
#include "surface_mesh.cuh"

// of a bubble's least height: neighbours that all step at once turn nothing over
constexpr float STEP_CLEARANCE = 0.25f;

// What triangles do to the bubble at their corner.
struct Load {
    Arrow force, normal;
    float stiffness, squared_height;
};

DEVICE void add_spring(Load& load, const Weights& weights, Arrow arm, float size) {
    const float span = length(arm);
    const float per_size = 1 / size;
    const float error = span * per_size - 1;
    const Penalty extra = ramp(magnitude(error) - weights.size_onset, SIZE_CAP, weights.size_penalty);
    load.force = load.force + arm * ((weights.spring * error + (error < 0 ? -extra.slope : extra.slope)) * per_size /
                                     greater(span, 1e-30f));
    load.stiffness += (weights.spring / 2 + extra.curvature) * per_size * per_size;
}

DEVICE Load shape_load(const Weights& weights, Arrow ahead, Arrow behind) {
    const Arrow base = behind - ahead;
    const Arrow normal = cross(ahead, behind);
    const float squares[3] = {dot(ahead, ahead), dot(behind, behind), dot(base, base)};
    const float sum = squares[0] + squares[1] + squares[2];
    const float area = greater(length(normal), 1e-6f * sum);
    const float per_area = 1 / area;
    const float per_sum = 1 / sum;
    const float shape = sum * per_area * (1 / TWO_ROOT_3);
    const Arrow of_area = cross(normal * per_area, base) * per_area;
    const Arrow of_shape = (ahead + behind) * (-2 * per_sum) - of_area;
    const Arrow slope = of_shape * shape;
    const Penalty energy = shape_energy(weights, shape - 1);
    const float stiffness = energy.slope * shape * (4 * per_sum + 2 * greater(-dot(of_area, of_shape), 0.0f)) +
                            energy.curvature * dot(slope, slope);
    return {slope * -energy.slope, normal, stiffness,
            area * (area / greater(greater(squares[0], squares[1]), squares[2]))};
}

// Of all a bubble's triangles, a vector of them at a time. They are summed in order, so every width gives the same
// bits.
DEVICE Load load_on(const SurfaceMesh& mesh, const Weights& weights, int v) {
    const Position p = mesh.at(v);
    Load sum{{}, {}, 0, 1e30f};
    for (int c = mesh.first[v]; c >= 0;) {  // each turn takes a corner or more
        float given[8][VECTOR_WIDTH], found[8][VECTOR_WIDTH];
        int count = 0;
        for (; count < VECTOR_WIDTH && c >= 0; ++count, c = mesh.next[c]) {
            const Arrow ahead = mesh.at(mesh.ahead(c)) - p;
            const Arrow behind = mesh.at(mesh.behind(c)) - p;
            UNROLL
            for (int axis = 0; axis < 3; ++axis) {
                given[axis][count] = ahead[axis];
                given[3 + axis][count] = behind[axis];
            }
            given[6][count] = (mesh.size[v] + mesh.size[mesh.ahead(c)]) / 2;
            given[7][count] = (mesh.size[v] + mesh.size[mesh.behind(c)]) / 2;
        }
        for (int k = count; k < VECTOR_WIDTH; ++k)
            UNROLL
        for (int row = 0; row < 8; ++row)
            given[row][k] = given[row][0];
        ROLLED
        for (int k = 0; k < VECTOR_WIDTH; ++k) {
            const Arrow ahead{{given[0][k], given[1][k], given[2][k]}}, behind{{given[3][k], given[4][k], given[5][k]}};
            Load load = shape_load(weights, ahead, behind);
            add_spring(load, weights, ahead, given[6][k]);
            add_spring(load, weights, behind, given[7][k]);
            UNROLL
            for (int axis = 0; axis < 3; ++axis) {
                found[axis][k] = load.force[axis];
                found[3 + axis][k] = load.normal[axis];
            }
            found[6][k] = load.stiffness;
            found[7][k] = load.squared_height;
        }
        for (int k = 0; k < count; ++k) {
            UNROLL
            for (int axis = 0; axis < 3; ++axis) {
                sum.force[axis] += found[axis][k];
                sum.normal[axis] += found[3 + axis][k];
            }
            sum.stiffness += found[6][k];
            sum.squared_height = lesser(sum.squared_height, found[7][k]);
        }
    }
    return sum;
}

DEVICE Arrow course_at(const SurfaceMesh& mesh, int v) {
    Arrow course{};
    FOR_CORNERS(c, mesh, v) {
        if (mesh.constraints[c] >= 0) course = course + mesh.course(c);
        if (mesh.constraints[CornerTable::before(c)] >= 0) course = course + mesh.course(CornerTable::before(c));
    }
    return course;
}

// One damped step, scaled by the energy's curvature.
DEVICE Snapping step_bubble(const SurfaceMesh& mesh, const Weights& weights, int v, float gain, float momentum,
                            Arrow& velocity) {
    const Position p = mesh.at(v);
    const int classification = mesh.classification[v];
    if (classification == DEAD) return {p, mesh.size[v], -1};
    if (classification == FIXED) {
        return {p, mesh.reference_size[mesh.hint[v]],
                mesh.hint[v]};  // its search hint is a node of the reference surface
    }
    const Load load = load_on(mesh, weights, v);
    const Arrow facing = unit(classification >= 0 ? course_at(mesh, v) : load.normal);
    const Arrow step = load.force * (gain / load.stiffness) + velocity * momentum;
    const Arrow along = facing * dot(step, facing);
    const float clearance = STEP_CLEARANCE * root(load.squared_height);
    velocity = limited(classification >= 0 ? along : step - along, 0.9f * clearance);
    return snap(mesh, p, p + velocity, classification >= 0 ? classification : mesh.patch[mesh.first[v] / 3], facing,
                mesh.hint[v], mesh.size[v], clearance);
}
