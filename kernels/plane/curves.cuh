// The outline as kernels see it: chains of rational cubic Bezier pieces.
#pragma once
#include "sizes.cuh"

struct Curves {
    const double* pieces;    // (p, 4, 3): x, y and weight of each control point
    const int* chain_start;  // (c + 1): first piece of each chain
    const Flag* frozen;      // (c): the chain's nodes may not change
};
#define CURVE_ARGS const double* pieces, const int* chain_start, const Flag* frozen
#define CURVES Curves{pieces, chain_start, frozen}

struct CurvePoint { Point at; Vec velocity; };

DEVICE_CALL CurvePoint on_piece(const Curves& curves, Index piece, double u) {
    const double* p = curves.pieces + 12 * piece;
    const double v = 1 - u;
    const double basis[4] = {v * v * v, 3 * u * v * v, 3 * u * u * v, u * u * u};
    const double slope[4] = {-3 * v * v, 3 * v * (v - 2 * u), 3 * u * (2 * v - u), 3 * u * u};
    double x = 0, y = 0, w = 0, dx = 0, dy = 0, dw = 0;
    for (int k = 0; k < 4; ++k) {
        double weight = p[3 * k + 2], px = (p[3 * k] - p[0]) * weight, py = (p[3 * k + 1] - p[1]) * weight;
        x += basis[k] * px; y += basis[k] * py; w += basis[k] * weight;
        dx += slope[k] * px; dy += slope[k] * py; dw += slope[k] * weight;
    }
    x /= w; y /= w;
    return {{p[0] + x, p[1] + y}, {float((dx - x * dw) / w), float((dy - y * dw) / w)}};
}

DEVICE CurvePoint on_chain(const Curves& curves, int chain, double along) {
    Index piece = clamped<Index>(round_down(along), curves.chain_start[chain], curves.chain_start[chain + 1] - 1);
    return on_piece(curves, piece, along - piece);
}

// The parameter about `distance` further on. Pieces differ in speed, so each is crossed at its own.
DEVICE_CALL double advance(const Curves& curves, int chain, double along, float distance) {
    const int first = curves.chain_start[chain], last = curves.chain_start[chain + 1] - 1;
    for (int crossed = 0; crossed < 4 && distance != 0; ++crossed) {
        Index piece = distance > 0 ? round_down(along) : round_up(along) - 1;
        if (piece < first || piece > last) break;
        double u = along - piece;
        float speed = greater(length(on_piece(curves, piece, u).velocity), 1e-30f);
        double target = u + clamped(distance / speed, -1.0f, 1.0f), reached = clamped(target, 0.0, 1.0);
        along = piece + reached;
        if (reached == target) break;
        distance -= float(reached - u) * speed;
    }
    return along;
}

// The parameter between `from` and `to` whose point is about equally far from both.
DEVICE_CALL double halfway(const Curves& curves, int chain, double from, double to) {
    const Point a = on_chain(curves, chain, from).at, b = on_chain(curves, chain, to).at;
    double middle = 0.5 * (from + to);
    for (int step = 0; step < 20; ++step) {
        Point p = on_chain(curves, chain, middle).at;
        float back = length(p - a), ahead = length(p - b);
        if (magnitude(back - ahead) < 0.05f * (back + ahead)) break;
        (back < ahead ? from : to) = middle;
        middle = 0.5 * (from + to);
    }
    return middle;
}
