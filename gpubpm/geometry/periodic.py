"""Periodic sides: tags whose chains are translated copies of each other."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, norm
from ..errors import InputError, place
from . import curves
from .domain import Domain
from .sketch import Sketch, tolerance_of


def _samples(domain: Domain, tag: str) -> tuple[Array, Array]:
    """The tag's chains, and (c, 5, 2) points evenly spread over each one's parameter."""
    chains, start = domain._tagged(tag), domain.chains.start
    along = start[chains, None] + np.linspace(0, 1, 5) * np.diff(start)[chains, None]
    return chains, domain.chains.at(np.repeat(chains, 5), along.ravel()).reshape(-1, 5, 2)


def translation(domain: Domain, source: str, copy: str) -> Array:
    first, second = (domain.chains.vertices[domain.chains.ends[domain._tagged(tag)].ravel()] for tag in (source, copy))
    offset = second.min(axis=0) - first.min(axis=0)
    if not offset.any():
        raise InputError(f"the periodic tags {source!r} and {copy!r} lie in the same place")
    return offset


def with_exact_copy(domain: Domain, source: str, copy: str, tolerance: float) -> Domain:
    """Move the copy's corners that lie within the tolerance of where the translation takes the source's."""
    from scipy.spatial import cKDTree

    chains = domain.chains
    sources, copies = (np.unique(chains.ends[domain._tagged(tag)]) for tag in (source, copy))
    targets = chains.vertices[sources] + translation(domain, source, copy)
    distance, nearest = cKDTree(targets).query(chains.vertices[copies])
    vertices = chains.vertices.copy()
    vertices[copies[distance <= tolerance]] = targets[nearest[distance <= tolerance]]
    pieces, (first, last) = chains.pieces.copy(), (vertices - chains.vertices)[chains.ends.T]
    pieces[chains.start[:-1], :2, :2] += first[:, None]
    pieces[chains.start[1:] - 1, 2:, :2] += last[:, None]
    pieces[chains.start[:-1][chains.straight]] = curves.lines(*vertices[chains.ends[chains.straight].T])
    fixed = vertices[cKDTree(chains.vertices).query(domain.fixed)[1]]
    return domain._with(chains=replace(chains, vertices=vertices, pieces=pieces), fixed=fixed)


def with_matching_vertices(domain: Domain) -> Domain:
    """Give each periodic side the vertices of its twin."""
    for source, copy in domain.periods:
        offset = translation(domain, source, copy)
        first, second = (
            domain.chains.vertices[np.unique(domain.chains.ends[domain.tags[tag]])] for tag in (source, copy)
        )
        domain = domain._redrawn(domain._sketch() + Sketch(points=np.r_[first + offset, second - offset]))
    twin_chains(domain)
    return domain


def twin_chains(domain: Domain) -> Array:
    """(k, 4): the source chain, its copy, whether the copy runs backwards, and the number of the period."""
    from scipy.spatial import cKDTree

    rows = [np.zeros((0, 4), int)]
    for period, (source, copy) in enumerate(domain.periods):
        (sources, points), (copies, targets) = _samples(domain, source), _samples(domain, copy)
        points = points + translation(domain, source, copy)
        twin = cKDTree(targets[:, 2]).query(points[:, 2])[1]
        forwards, backwards = (norm(points - targets[twin, ::way]).max(axis=1) for way in (1, -1))
        gap = np.minimum(forwards, backwards)
        if len(sources) != len(copies) or gap.max() > 100 * tolerance_of(domain.chains.vertices):
            where = place(targets[twin[gap.argmax()], 2])
            raise InputError(
                f"periodic sides must be translated copies, but {copy!r} differs from {source!r} near {where}; "
                "--tolerance mends a small difference"
            )
        rows.append(np.c_[sources, copies[twin], backwards < forwards, np.full(len(twin), period)])
    twins = np.concatenate(rows)
    if len(np.unique(twins[:, :2])) < 2 * len(twins):
        raise InputError("a side may belong to one periodic pair only")
    return twins
