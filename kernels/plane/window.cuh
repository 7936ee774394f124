// A part is sown in a window: its own box, and a halo whose width is counted in sizes.
#pragma once
#include "lattice.cuh"

constexpr float CUT_DEPTH = 2.5f;  // sites this far inside a cut do not sleep, so that the next part can join on

struct Window {
    double left, bottom, right, top;
    // How many sizes p lies outside the box; negative inside.
    DEVICE float beyond(Point p, float size) const {
        return float(greater(greater(left - p.x, p.x - right), greater(bottom - p.y, p.y - top))) / size;
    }
    DEVICE float beyond(const Site& site) const { return beyond(site.at, site.spacing); }
};
#define WINDOW_ARGS double left, double bottom, double right, double top
#define WINDOW Window{left, bottom, right, top}

// How many sites of a run lie beyond `reach`, counted from `key` in the direction of `step`.
DEVICE int sites_beyond(const Maps& maps, const Window& window, float reach, Key key, int step, int length) {
    int passed = 0;
    while (passed < length) {
        const float excess = window.beyond(site_of(maps, key + Index(step) * passed)) - reach;
        if (!(excess > 0)) break;
        passed += 1 + int(lesser(0.5f * excess, float(length)));  // half, as the spacing may grow on the way
    }
    return lesser(passed, length);
}
