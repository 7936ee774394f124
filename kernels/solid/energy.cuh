// The energy of a tetrahedron, with its gradient and stiffness at one corner, and Newton's step on sums of those.
#pragma once
#include "volume_mesh.cuh"

struct Objective {
    int sharp;    // 0: the energy is B = (mean squared edge)^3 / (72 V^2). 1: it bears down on the worst angles
    float worth;  // what one more cell is worth
    float shortest, longest;  // the stretches that a cavity operation may leave
    float desperate;          // at a cell of this energy, the size gives way
    int sliding;              // whether bubbles on the faces move
};
#define OBJECTIVE_ARGS int sharp, float worth, float shortest, float longest, float desperate, int sliding
#define OBJECTIVE \
    Objective { sharp, worth, shortest, longest, desperate, sliding }

constexpr float INVALID = 1e18f;  // the energy of a cell that is turned over,
constexpr float FLATTEST = 1e9f;  // or has a B at which float32 cannot tell
// the eighth power turns linear here, so that a cell which a wedge forces to be bad spoils no other
constexpr float POWER_CAP = 2.6f;
constexpr float LEANING = 0.35f;  // of an angle's measure (1 - LEANING cos) / sin^2, which is least near 75 degrees

// The offsets of a cell's other three nodes from its apex, in about one size.
struct Arms {
    Arrow a, b, c;
    DEVICE float squared_edges() const { return 4 * (dot(a, a) + dot(b, b) + dot(c, c)) - dot(a + b + c, a + b + c); }
    DEVICE Arms in(const Frame& frame) const { return {frame * a, frame * b, frame * c}; }
};

// The energy's gradient with the apex's place, and a Hessian that is made to be positive definite.
struct Model {
    Arrow gradient;
    Arrow diagonal;
    Arrow off_diagonal;  // xy, yz, zx

    DEVICE Arrow row(int axis) const {
        return by_axis<float, 3>(
            [&](int k) { return k == axis ? diagonal[k] : off_diagonal[(axis + 1) % 3 == k ? axis : k]; });
    }
    DEVICE void add_square(Arrow direction, float weight) {
        UNROLL
        for (int axis = 0; axis < 3; ++axis) {
            diagonal[axis] += weight * direction[axis] * direction[axis];
            off_diagonal[axis] += weight * direction[axis] * direction[(axis + 1) % 3];
        }
    }
    // With the apex's place before it went through the frame.
    DEVICE Model before(const Frame& frame) const {
        const Arrow x = frame.transposed_times(row(0));
        const Arrow y = frame.transposed_times(row(1));
        const Arrow z = frame.transposed_times(row(2));
        const Arrow first = x * frame.xx;
        const Arrow second = x * frame.xy + y * frame.yy;
        const Arrow third = x * frame.xz + y * frame.yz + z * frame.zz;
        return {frame.transposed_times(gradient), {{first[0], second[1], third[2]}}, {{first[1], second[2], third[0]}}};
    }
};

// Models side by side, so that a processor works on a vector of them.
template <int WIDTH>
struct Models {
    float terms[9][WIDTH];

    DEVICE Model at(int lane) const {
        const auto from = [&](int first) {
            return by_axis<float, 3>([&](int axis) { return terms[first + axis][lane]; });
        };
        return {from(0), from(3), from(6)};
    }
    template <bool ADDS>
    DEVICE void put(int lane, const Model& model, float weight = 1) {
        UNROLL
        for (int axis = 0; axis < 3; ++axis) {
            const float given[3] = {model.gradient[axis], model.diagonal[axis], model.off_diagonal[axis]};
            UNROLL
            for (int k = 0; k < 3; ++k) {
                float& term = terms[3 * k + axis][lane];
                term = ADDS ? term + weight * given[k] : given[k];
            }
        }
    }
};

struct Rating {
    float energy;
    Model model;
    float per_squared_height;  // of the apex over the face opposite
};

struct Power {
    float value, slope;
};

DEVICE Power eighth_power(float x) {
    const float capped = lesser(x, POWER_CAP);
    const float square = capped * capped;
    const float seventh = square * square * square * capped;
    return {seventh * (8 * x - 7 * capped), 8 * seventh};
}

// The sharp energy is the mean of the eighth powers of sqrt(B) and of the six angles' measures. The model is that of
// the energy plus `blend` times B. The compiler drops what a caller does not use.
template <bool SHARP>
DEVICE Rating rating_of(const Arms& arms, float blend = 0) {
    const Arrow bc = cross(arms.b, arms.c);
    const Arrow ca = cross(arms.c, arms.a);
    const Arrow ab = cross(arms.a, arms.b);
    const Arrow normals[4] = {bc, ca, ab, (bc + ca + ab) * -1.0f};
    const float volume = dot(arms.a, bc);
    const float per_volume = 1 / greater(volume, 1e-15f);
    const float edges = arms.squared_edges();
    const float mean_edge = edges * (1.0f / 6);
    const float plain = lesser(mean_edge * mean_edge * mean_edge * 0.5f * per_volume * per_volume, FLATTEST);

    // Gradients of logarithms, with the apex's place.
    const float per_edges = 1 / edges;
    const Arrow of_volume = normals[3] * per_volume;
    const Arrow of_plain = (arms.a + arms.b + arms.c) * (-6 * per_edges) - of_volume * 2.0f;

    float energy = plain;
    float smooth = plain;  // weighs the curvature that the square of the gradient leaves out
    float blended = plain;
    Arrow gradient = of_plain * plain;
    if constexpr (SHARP) {
        const float root_plain = root(plain);
        const Power whole = eighth_power(root_plain);
        Arrow facing[4];
        float tilt[4], pull[4];
        UNROLL
        for (int k = 0; k < 4; ++k) {
            facing[k] = normals[k] * (1 / greater(length(normals[k]), 1e-15f));
            tilt[k] = dot(of_volume, facing[k]);
            pull[k] = 0;
        }
        energy = whole.value;
        UNROLL
        for (int i = 0; i < 3; ++i) {
            UNROLL
            for (int j = i + 1; j < 4; ++j) {
                const float cosine = -dot(facing[i], facing[j]);
                const float per_squared_sine = 1 / greater(1 - cosine * cosine, 1e-6f);
                const float measure = (1 - LEANING * cosine) * per_squared_sine;
                const Power angle = eighth_power(measure);
                const float slope = angle.slope * (2 * cosine * measure - LEANING) * per_squared_sine;
                energy += angle.value;
                pull[i] += slope * (tilt[j] + cosine * tilt[i]);
                pull[j] += slope * (tilt[i] + cosine * tilt[j]);
            }
        }
        energy *= 1.0f / 7;
        gradient = of_plain * (0.5f * whole.slope * root_plain + 7 * blend * plain);
        UNROLL
        for (int k = 0; k < 4; ++k)
            gradient = gradient + facing[k] * pull[k];
        gradient = gradient * (1.0f / 7);
        smooth = 8 * energy + blend * plain;
        blended = energy + blend * plain;
    }

    const float round = 9 * smooth * per_edges;
    Model model{gradient, {{round, round, round}}, {}};
    model.add_square(gradient * (1 / blended), blended);
    model.add_square(of_volume, 2 * smooth);
    // a choice of `energy` would become a branch
    const float floor = lesser(volume, FLATTEST - plain) > 0 ? 0 : INVALID;
    return {greater(energy, floor), model, dot(of_volume, of_volume)};
}

DEVICE Arms arms_from(const VolumeMesh& mesh, Position apex, float size, int face) {
    const auto arm = [&](int k) { return (mesh.at(mesh.face_node(face, k)) - apex) * (1 / size); };
    return {arm(0), arm(1), arm(2)};
}

// A frame magnifies rounding, so that a flat cell may seem only poor. From this B on, float64 decides.
constexpr float DOUBTFUL = 1e4f;
constexpr float LEAST_FULLNESS = 1e-11f;  // six volumes, over the cube of the arms' length

DEVICE bool is_flat(const VolumeMesh& mesh, Position apex, int face) {
    double arms[3][3], squares = 0, volume = 0;
    for (int k = 0; k < 9; ++k) {
        arms[k / 3][k % 3] = mesh.at(mesh.face_node(face, k / 3))[k % 3] - apex[k % 3];
        squares += arms[k / 3][k % 3] * arms[k / 3][k % 3];
    }
    for (int k = 0; k < 3; ++k)
        volume +=
            arms[0][k] * (arms[1][(k + 1) % 3] * arms[2][(k + 2) % 3] - arms[1][(k + 2) % 3] * arms[2][(k + 1) % 3]);
    return volume <= LEAST_FULLNESS * squares * root(float(squares));
}

// Of the cell from an apex to a face; INVALID if it is surely over `limit`, which B alone tells of most that are.
DEVICE_CALL float energy_between(const VolumeMesh& mesh, int sharp, Position apex, const Gauge& gauge, int face,
                                 float limit) {
    Arms arms = arms_from(mesh, apex, gauge.size, face);
    if (mesh.stretched) arms = arms.in(mesh.frame_of_cone(gauge, face));
    const float plain = rating_of<false>(arms).energy;
    if (mesh.stretched && plain > DOUBTFUL && is_flat(mesh, apex, face)) return INVALID;
    if (!sharp || plain >= INVALID) return plain;
    return eighth_power(root(plain)).value > 7 * limit ? INVALID : rating_of<true>(arms).energy;
}

// The places of cells' nodes side by side. They are gathered one cell at a time, and then worked on as vectors.
struct CellBatch {
    double apex[3][BATCH_WIDTH];
    double base[9][BATCH_WIDTH];
    float size[BATCH_WIDTH];
    Frames<BATCH_WIDTH> frames;  // of the cells

    DEVICE void set_frame(const VolumeMesh& mesh, int lane, int face) {
        frames.put(lane, mesh.frames[mesh.smaller(mesh.cells[face], mesh.smallest_on(face))]);
    }
    DEVICE void set_apex(const VolumeMesh& mesh, int lane, int v) {
        UNROLL
        for (int axis = 0; axis < 3; ++axis)
            apex[axis][lane] = mesh.at(v)[axis];
        size[lane] = mesh.size[v];
    }
    DEVICE void set_base(const VolumeMesh& mesh, int lane, int face) {
        UNROLL
        for (int k = 0; k < 3; ++k) {
            const Position node = mesh.at(mesh.face_node(face, k));
            UNROLL
            for (int axis = 0; axis < 3; ++axis)
                base[3 * k + axis][lane] = node[axis];
        }
    }
    DEVICE Arms arms(int lane) const {
        const auto arm = [&](int k) {
            return by_axis<float, 3>(
                [&](int axis) { return float(base[3 * k + axis][lane] - apex[axis][lane]) * (1 / size[lane]); });
        };
        return {arm(0), arm(1), arm(2)};
    }
};

constexpr int RATED_RUN = BATCH_WIDTH * BATCH_WIDTH;  // cells: one on a GPU

// Store the energies of those of `count` cells from `first` on that have a bubble changed since a tick.
// They are collected first, so that vectors are full.
template <bool SHARP, bool STRETCHED>
DEVICE void rate_cells_from(const VolumeMesh& mesh, int first, int count, int since) {
    int stale[RATED_RUN + 1];
    int found = 0;
    for (int t = first; t < first + count; ++t) {
        stale[found] = t;
        if (mesh.node(t, 0) < 0)
            mesh.energy[t] = 0;
        else
            found += !since || mesh.last_dirty(t) >= since;
    }
    for (int start = 0; start < found; start += BATCH_WIDTH) {
        CellBatch batch;
        float energies[BATCH_WIDTH];
        for (int lane = 0; lane < BATCH_WIDTH; ++lane) {
            const int t = stale[lesser(start + lane, found - 1)];
            batch.set_apex(mesh, lane, mesh.node(t, 0));
            batch.set_base(mesh, lane, 4 * t);
            if constexpr (STRETCHED) batch.set_frame(mesh, lane, 4 * t);
        }
        ROLLED
        for (int lane = 0; lane < BATCH_WIDTH; ++lane)
            energies[lane] =
                rating_of<SHARP>(STRETCHED ? batch.arms(lane).in(batch.frames.at(lane)) : batch.arms(lane)).energy;
        for (int lane = 0; lane < lesser(BATCH_WIDTH, found - start); ++lane)
            mesh.energy[stale[start + lane]] = energies[lane];
    }
}

// The step within the plane across `facing`, or along it, or in any direction if it is zero.
DEVICE Arrow newton_step(const Model& model, Arrow facing, bool along) {
    const float per_trace = 1 / (model.diagonal[0] + model.diagonal[1] + model.diagonal[2]);
    const Arrow rows[3] = {model.row(0) * per_trace, model.row(1) * per_trace, model.row(2) * per_trace};
    const Arrow down = model.gradient * -per_trace;
    const auto times = [](const Arrow* matrix, Arrow direction) {
        return matrix[0] * direction[0] + matrix[1] * direction[1] + matrix[2] * direction[2];
    };
    if (along) return facing * (dot(facing, down) / dot(facing, times(rows, facing)));
    const Arrow adjugate[3] = {cross(rows[1], rows[2]), cross(rows[2], rows[0]), cross(rows[0], rows[1])};
    const Arrow step = times(adjugate, down);
    const Arrow held = times(adjugate, facing);
    const float determinant = greater(dot(rows[0], adjugate[0]), 1e-12f);
    return (step - held * (dot(step, facing) / greater(dot(held, facing), 1e-30f))) * (1 / determinant);
}

// A bubble, which may be one that a cavity operation would add.
struct Apex {
    Position at;
    int classification, hint;
};

DEVICE Apex apex_of(const VolumeMesh& mesh, int v) { return {mesh.at(v), mesh.classification[v], mesh.hint[v]}; }

DEVICE bool is_mobile(const Objective& objective, const Apex& apex) {
    return apex.classification == FREE || (objective.sliding && apex.classification >= 0 && apex.hint >= 0);
}

// The normal of its patch or the direction of its curve, and zero for a free bubble.
DEVICE Arrow facing_of(const VolumeMesh& mesh, const Apex& apex) {
    const Bvh& reference = mesh.reference;
    if (apex.classification < 0) return {};
    return unit(reference.is_segment(apex.hint) ? reference.corner(apex.hint, 1) - reference.corner(apex.hint, 0)
                                                : normal_of(reference, apex.hint));
}

// Newton's step in a bubble's own frame, in which its model is given.
DEVICE Arrow newton_step(const VolumeMesh& mesh, const Model& model, const Apex& apex, const Frame& frame) {
    const bool along = apex.classification >= mesh.patches;
    Arrow facing = facing_of(mesh, apex);
    if (mesh.stretched) facing = unit(along ? frame * facing : frame.inverse().transposed_times(facing));
    return newton_step(model, facing, along);
}

// From a step in sizes, in that frame.
DEVICE Position after_step(const VolumeMesh& mesh, Position place, Arrow step, const Gauge& gauge) {
    return place + (mesh.stretched ? gauge.frame.inverse() * step : step) * gauge.size;
}

// Onto its patch or curve, if it has one. Its search hint is -1 if none is near.
DEVICE Apex snapped(const VolumeMesh& mesh, Apex apex, Arrow facing, float reach) {
    if (apex.classification < 0) return apex;
    const ClosestPoint closest = nearest(mesh.reference, apex.at, apex.classification, facing, apex.hint, reach);
    return {closest.item < 0 ? apex.at : place_of(mesh.reference, closest, apex.at), apex.classification, closest.item};
}
