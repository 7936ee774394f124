// A part is seeded in a window: its own box, and a halo whose width is counted in sizes.
#pragma once
#include "lattice.cuh"

// sites this far inside a cut do not stay implicit, so that the next part can join on
constexpr float CUT_DEPTH = 2.5f;

struct Window {
    double left, bottom, right, top;
    // How many sizes p lies outside the box; negative inside.
    DEVICE float beyond(Point p, float size) const {
        return float(greater(greater(left - p.x, p.x - right), greater(bottom - p.y, p.y - top))) / size;
    }
    DEVICE float beyond(const Site& site) const { return beyond(site.at, site.spacing); }
};
#define WINDOW_ARGS double left, double bottom, double right, double top
#define WINDOW \
    Window { left, bottom, right, top }

// The steps along a row that stay short of a place so many sizes away. Half, as the spacing may change on the way.
DEVICE int safe_steps(float sizes) { return 1 + int(lesser(0.5f * sizes, 1e6f)); }

// How many sites of a run lie beyond `reach`, counted from `key` in the direction of `step`.
DEVICE int sites_beyond(const Maps& maps, const Window& window, float reach, Key key, int step, int length) {
    int passed = 0;
    while (passed < length) {
        const float excess = window.beyond(site_of(maps, key + Index(step) * passed)) - reach;
        if (!(excess > 0)) break;
        passed += safe_steps(excess);
    }
    return lesser(passed, length);
}

// Drop the halo's sites that would stay implicit or lie beyond `reach`, and flag those that a cut keeps from implicit.
DEVICE void sort_out_run(const Maps& maps, const Window& window, float reach, const Key* keys, Index n, Index end,
                         const int* nearness, int* hints, Flag* flags) {
    while (n < end) {
        const float beyond = window.beyond(site_of(maps, keys[n]));
        if (beyond > (nearness[n] ? reach : 0)) hints[n] = -1;
        flags[n] = hints[n] >= 0 && nearness[n] <= HEM && beyond > -CUT_DEPTH;
        n += safe_steps(greater(-CUT_DEPTH - beyond, 0.0f));
    }
}
