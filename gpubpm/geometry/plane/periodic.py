"""Periodic sides: tags whose chains are translated or rotated copies of each other."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, cross, norm
from ...errors import InputError, held_by, place
from ...nearest import NearestPoints
from ..motion import Motion
from . import curves
from .domain import Domain, changed, in_place_of, redrawn, sketch_of
from .sketch import Sketch, tolerance_of


def motion(domain: Domain, source: str, copy: str) -> Motion:
    if (source, copy) in domain.extras.centres:
        pivot = domain.extras.centres[source, copy]
        first, second = (_middle_of_ends(domain, tag) - pivot for tag in (source, copy))
        angle = np.arctan2(cross(first, second), first @ second)
        rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        found = Motion(np.zeros(2), rotation, pivot)
    else:
        ends = [domain.chains.vertices[domain.chains.ends[held_by(domain.tags, tag)].ravel()] for tag in (source, copy)]
        found = Motion.translation(ends[1].min(axis=0) - ends[0].min(axis=0))
    if found.is_translation and not found.offset.any():
        raise InputError(f"the periodic tags {source!r} and {copy!r} lie in the same place")
    return found


def _middle_of_ends(domain: Domain, tag: str) -> Array:
    """Of a tag's loose ends, which stay the same however its sides are divided."""
    vertices, uses = np.unique(domain.chains.ends[held_by(domain.tags, tag)], return_counts=True)
    if not (uses == 1).any():
        raise InputError(f"the tag {tag!r} is a closed loop, which cannot be periodic by rotation")
    return domain.chains.vertices[vertices[uses == 1]].mean(axis=0)


def with_exact_copy(domain: Domain, source: str, copy: str, tolerance: float) -> Domain:
    """Move the copy's corners that lie within the tolerance of where the motion takes the source's."""
    chains = domain.chains
    sources, copies = (np.unique(chains.ends[held_by(domain.tags, tag)]) for tag in (source, copy))
    targets = motion(domain, source, copy)(chains.vertices[sources])
    distance, nearest = NearestPoints(targets).to(chains.vertices[copies])
    vertices = chains.vertices.copy()
    vertices[copies[distance <= tolerance]] = targets[nearest[distance <= tolerance]]
    ends = chains.pieces[:, ::3, :2].copy()
    ends[chains.start[:-1], 0], ends[chains.start[1:] - 1, 1] = vertices[chains.ends.T]
    pieces = curves.with_ends(chains.pieces, ends, np.repeat(chains.straight, np.diff(chains.start)))
    fixed = vertices[NearestPoints(chains.vertices).to(domain.fixed)[1]]
    return in_place_of(
        changed(domain, chains=replace(chains, vertices=vertices, pieces=pieces), fixed=fixed), domain, tolerance
    )


def with_matching_vertices(domain: Domain) -> Domain:
    """Give each periodic side the vertices of its twin."""
    for source, copy in domain.periods:
        forwards = motion(domain, source, copy)
        first, second = (
            domain.chains.vertices[np.unique(domain.chains.ends[domain.tags[tag]])] for tag in (source, copy)
        )
        domain = redrawn(domain, sketch_of(domain) + Sketch(points=np.r_[forwards(first), forwards.inverse()(second)]))
    twin_chains(domain)
    return domain


def twin_chains(domain: Domain) -> Array:
    """(k, 4): the source chain, its copy, whether the copy runs backwards, and the number of the period."""
    rows = [np.zeros((0, 4), int)]
    for period, (source, copy) in enumerate(domain.periods):
        sources, copies = held_by(domain.tags, source), held_by(domain.tags, copy)
        points, targets = (
            motion(domain, source, copy)(domain.chains.spread(sources, 5)),
            domain.chains.spread(copies, 5),
        )
        twin = NearestPoints(targets[:, 2]).to(points[:, 2])[1]
        forwards, backwards = (norm(points - targets[twin, ::way]).max(axis=1) for way in (1, -1))
        gap = np.minimum(forwards, backwards)
        if len(sources) != len(copies) or gap.max() > 100 * tolerance_of(domain.chains.vertices):
            where = place(targets[twin[gap.argmax()], 2])
            kind = "rotated" if (source, copy) in domain.extras.centres else "translated"
            raise InputError(
                f"periodic sides must be {kind} copies, but {copy!r} differs from {source!r} near {where}; "
                "--tolerance mends a small difference" + ", and a centre makes it a rotation" * (kind == "translated")
            )
        rows.append(np.c_[sources, copies[twin], backwards < forwards, np.full(len(twin), period)])
    twins = np.concatenate(rows)
    if len(np.unique(twins[:, :2])) < 2 * len(twins):
        raise InputError("a side may belong to one periodic pair only")
    return twins
