// Crystals grow from the creases: the bubble over an edge between two settled ones goes to its apex, and settles there.
#pragma once
#include "skin.cuh"

constexpr float SAME_SITE = 0.55f;  // apexes this many sizes apart are one

DEVICE bool faces_front(const Skin& skin, int c) { return skin.is_settled(skin.ahead(c)) && skin.is_settled(skin.behind(c)); }

DEVICE bool is_at_front(const Skin& skin, int v) {
    if (skin.is_settled(v)) return false;
    FOR_CORNERS(c, skin, v) if (faces_front(skin, c)) return true;
    return false;
}

// From the bubble of a corner to where its triangle would be regular. `pull` takes the legs from the base to the size.
DEVICE Arrow to_apex(const Skin& skin, int c, float pull) {
    const int v = skin.cells[c];
    const Arrow a = skin.at(skin.ahead(c)) - skin.at(v), base = skin.at(skin.behind(c)) - skin.at(skin.ahead(c));
    const float span = length(base), size = (2 * skin.size[v] + skin.size[skin.ahead(c)] + skin.size[skin.behind(c)]) / 4, leg = span + pull * (size - span);
    return a + base * 0.5f + unit(cross(cross(a, base), base)) * root(greater(leg * leg - span * span / 4, leg * leg / 4));
}

DEVICE bool is_taken(const Skin& skin, int v, Arrow way, float room) {
    FOR_CORNERS(c, skin, v) if (skin.is_settled(skin.ahead(c)) && length(skin.at(skin.ahead(c)) - skin.at(v) - way) < room * skin.size[v]) return true;
    return false;
}

// The way to the nearest apex that is not taken, or else to the middle of the bubble's neighbours.
DEVICE Arrow way_to_site(const Skin& skin, int v, float pull, float room) {
    Arrow nearest{}, sum{};
    float least = 1e30f, count = 0;
    FOR_CORNERS(c, skin, v) if (faces_front(skin, c)) {
        const Arrow way = to_apex(skin, c, pull);
        if (length(way) < least && !is_taken(skin, v, way, room)) { least = length(way); nearest = way; }
    }
    FOR_CORNERS(c, skin, v) {
        const Arrow way = least < 1e30f ? to_apex(skin, c, pull) : skin.at(skin.ahead(c)) - skin.at(v);
        if (least == 1e30f || (faces_front(skin, c) && length(way - nearest) < SAME_SITE * skin.size[v])) { sum = sum + way; ++count; }
    }
    return sum * (1 / count);
}
