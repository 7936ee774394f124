// Crystals grow from the creases: the bubble over an edge between two settled ones goes to its apex, and settles there.
#pragma once
#include "surface_mesh.cuh"

constexpr float SAME_SITE = 0.55f;  // apexes this many sizes apart are one

DEVICE bool faces_front(const SurfaceMesh& mesh, int c) {
    return mesh.is_settled(mesh.ahead(c)) && mesh.is_settled(mesh.behind(c));
}

DEVICE bool is_at_front(const SurfaceMesh& mesh, int v) {
    if (mesh.is_settled(v)) return false;
    FOR_CORNERS(c, mesh, v) {
        if (faces_front(mesh, c)) return true;
    }
    return false;
}

// From the bubble of a corner to where its triangle would be regular. `pull` takes the legs from the base to the size.
DEVICE Arrow to_apex(const SurfaceMesh& mesh, int c, float pull) {
    const int v = mesh.cells[c];
    const Arrow a = mesh.at(mesh.ahead(c)) - mesh.at(v);
    const Arrow base = mesh.at(mesh.behind(c)) - mesh.at(mesh.ahead(c));
    const float span = length(base);
    const float size = (2 * mesh.size[v] + mesh.size[mesh.ahead(c)] + mesh.size[mesh.behind(c)]) / 4;
    const float leg = span + pull * (size - span);
    return a + base * 0.5f +
           unit(cross(cross(a, base), base)) * root(greater(leg * leg - span * span / 4, leg * leg / 4));
}

DEVICE bool is_taken(const SurfaceMesh& mesh, int v, Arrow displacement, float clearance) {
    FOR_CORNERS(c, mesh, v) {
        if (mesh.is_settled(mesh.ahead(c)) &&
            length(mesh.at(mesh.ahead(c)) - mesh.at(v) - displacement) < clearance * mesh.size[v]) {
            return true;
        }
    }
    return false;
}

// The way to the nearest apex that is not taken, or else to the middle of the bubble's neighbours.
DEVICE Arrow displacement_to_site(const SurfaceMesh& mesh, int v, float pull, float clearance) {
    Arrow nearest{}, sum{};
    float least = 1e30f;
    float count = 0;
    FOR_CORNERS(c, mesh, v) {
        if (faces_front(mesh, c)) {
            const Arrow displacement = to_apex(mesh, c, pull);
            if (length(displacement) < least && !is_taken(mesh, v, displacement, clearance)) {
                least = length(displacement);
                nearest = displacement;
            }
        }
    }
    FOR_CORNERS(c, mesh, v) {
        const Arrow displacement = least < 1e30f ? to_apex(mesh, c, pull) : mesh.at(mesh.ahead(c)) - mesh.at(v);
        if (least == 1e30f || (faces_front(mesh, c) && length(displacement - nearest) < SAME_SITE * mesh.size[v])) {
            sum = sum + displacement;
            ++count;
        }
    }
    return sum * (1 / count);
}
