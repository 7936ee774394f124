"""The shells of a soup of triangles: which way each must face, which lies in which, and the regions that they bound."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array, components, dot, norm, pair_keys
from ...errors import InputError, warn
from .repair import Soup
from .triangles import EdgeAdjacency, area_vectors, unit

DEFAULT_REGION = "domain"
OUTSIDE = -1
UNTAGGED = -1  # the group of the triangles that a repair has added
PROBES = 8  # triangles spread over a shell, besides its six outermost, that must all lie in a shell around it
INSET = 1e-4  # of a triangle's width: its probe lies so far inside its shell, which may touch the one around it


@dataclass(frozen=True)
class Shells:
    """Sets of triangles that hang together across edges of two triangles."""

    soup: Soup
    shell: Array  # of each triangle
    is_closed: Array  # of each shell

    @classmethod
    def of(cls, soup: Soup, adjacency: EdgeAdjacency | None = None) -> "Shells":
        adjacency = adjacency or EdgeAdjacency.of(soup.triangles)
        shell = adjacency.parts(adjacency.sharing == 2)
        irregular = np.flatnonzero(adjacency.sharing[adjacency.edge] != 2)
        keys, uses = np.unique(pair_keys(np.c_[shell[irregular // 3], adjacency.edge[irregular]]), return_counts=True)
        return cls(soup, shell, np.bincount(keys >> 32, uses % 2, shell.max() + 1) == 0)

    def __len__(self) -> int:
        return len(self.is_closed)

    @cached_property
    def members(self) -> list[Array]:
        """The triangles of each."""
        return np.split(np.argsort(self.shell, kind="stable"), np.cumsum(np.bincount(self.shell))[:-1])

    def soup_of(self, shell: int) -> Soup:
        rows = self.members[shell]
        return Soup(self.soup.points, self.soup.triangles[rows], self.soup.group[rows])

    @cached_property
    def areas(self) -> Array:
        return np.bincount(self.shell, norm(area_vectors(self.soup.points, self.soup.triangles)))

    @cached_property
    def boxes(self) -> Array:
        """(s, 2, 3): the least and the greatest coordinates."""
        corners = self.soup.points[self.soup.triangles[np.concatenate(self.members)]]
        starts = np.r_[0, np.cumsum(np.bincount(self.shell))[:-1]]
        low = np.minimum.reduceat(corners.min(axis=1), starts)
        return np.stack([low, np.maximum.reduceat(corners.max(axis=1), starts)], axis=1)

    @cached_property
    def volumes(self) -> Array:
        """Negative for one that faces inwards."""
        points, triangles, _ = self.soup
        arms = points[triangles[:, 0]] - self.boxes.mean(axis=1)[self.shell]
        return np.bincount(self.shell, dot(area_vectors(points, triangles), arms)) / 3

    def box_pairs(self) -> Array:
        """(k, 2): the ordered pairs of shells whose boxes meet."""
        import shapely

        low, high = self.boxes.transpose(1, 0, 2)
        plans = shapely.box(low[:, 0], low[:, 1], high[:, 0], high[:, 1])
        one, other = shapely.STRtree(plans).query(plans)
        return np.c_[one, other][(one != other) & (low[one, 2] <= high[other, 2]) & (low[other, 2] <= high[one, 2])]

    @cached_property
    def parents(self) -> Array:
        """For each closed shell: the smallest closed one that it lies in, or -1."""
        parents = np.full(len(self), -1)
        sizes = np.abs(self.volumes)
        inner, outer = self.box_pairs().T
        may_hold = self.is_closed[inner] & self.is_closed[outer] & (sizes[inner] < sizes[outer])
        may_hold &= (np.diff(self.boxes[outer] - self.boxes[inner], axis=1)[:, 0] >= 0).all(axis=1)
        for pair in np.flatnonzero(may_hold)[np.argsort(sizes[outer[may_hold]], kind="stable")]:
            if parents[inner[pair]] < 0 and self._holds(outer[pair], inner[pair]):
                parents[inner[pair]] = outer[pair]
        return parents

    def _holds(self, outer: int, inner: int) -> bool:
        points, triangles, _ = self.soup_of(inner)
        corners = points[triangles]
        spread = np.linspace(0, len(triangles) - 1, PROBES).astype(int)
        outermost = np.r_[corners.min(axis=1).argmin(axis=0), corners.max(axis=1).argmax(axis=0)]
        rows = np.unique(np.r_[spread, outermost])
        areas = area_vectors(points, triangles[rows]) * np.sign(self.volumes[inner])
        probes = corners[rows].mean(axis=1) - INSET * unit(areas) * np.sqrt(norm(areas))[:, None]
        around = points[self.soup.triangles[self.members[outer]]]
        slack = INSET * np.ptp(self.boxes[outer], axis=0).max()
        is_boxed = (self.boxes[inner] - self.boxes[outer]) * [[1], [-1]] >= -slack
        return bool(is_boxed.all()) and all(abs(winding_number(around - probe)) > 0.5 for probe in probes)


class Regions(NamedTuple):
    regions: tuple[str, ...]
    sides: Array  # (m, 2): the regions behind and before each triangle


def winding_number(corners: Array) -> float:
    """Of (m, 3, 3) triangles about the origin, from the solid angles of Van Oosterom and Strackee."""
    a, b, c = corners.transpose(1, 0, 2)
    below = norm(a) * norm(b) * norm(c) + dot(a, b) * norm(c) + dot(b, c) * norm(a) + dot(c, a) * norm(b)
    return float(np.arctan2(dot(a, np.cross(b, c)), below).sum() / (2 * np.pi))


def oriented_shells(soup: Soup, tags: Mapping[str, Array]) -> tuple[Soup, Regions]:
    """Turn the triangles to face out of the solid. A shell in another is a void, unless it is a named region.

    That takes a tag for the whole of it alone, and that it faces the same way as the shell around it.
    """
    adjacency = EdgeAdjacency.of(soup.triangles)
    turned = _against_their_shells(soup, adjacency)
    shells = Shells.of(_turned(soup, turned), adjacency)
    parents = shells.parents
    names = _names_of(shells, tags)
    is_named_part = (parents >= 0) & (names != "") & (shells.volumes * shells.volumes[parents] > 0)

    inside = np.full(len(shells), OUTSIDE)  # the region just within each shell
    around = inside.copy()
    regions: dict[str, int] = {}
    for shell in np.argsort(-np.abs(shells.volumes), kind="stable"):
        around[shell] = OUTSIDE if parents[shell] < 0 else inside[parents[shell]]
        if around[shell] == OUTSIDE or is_named_part[shell]:
            name = names[shell] if is_named_part.any() else ""
            inside[shell] = regions.setdefault(name or DEFAULT_REGION, len(regions))

    is_void = inside == OUTSIDE
    turned ^= (shells.is_closed & ((shells.volumes < 0) != is_void))[shells.shell]
    if turned.any():
        warn(f"turned {turned.sum():,} triangles that faced the wrong way, as at {soup.centre(int(turned.argmax()))}")
    sides = np.where(is_void[:, None], np.c_[around, inside], np.c_[inside, around])[shells.shell]
    is_idle = sides[:, 0] == sides[:, 1]  # in a region of its own name
    return _turned(soup, turned).without(is_idle), Regions(tuple(regions), sides[~is_idle])


def _turned(soup: Soup, which: Array) -> Soup:
    return soup._replace(triangles=np.where(which[:, None], soup.triangles[:, ::-1], soup.triangles))


def _against_their_shells(soup: Soup, adjacency: EdgeAdjacency) -> Array:
    """The triangles that face against most of their shell's area."""
    count = len(soup.triangles)
    paired = adjacency.sharing == 2
    one = adjacency.first[paired]
    other = adjacency.last[paired]
    # Each triangle has two faces, t and t + count. Joined across the edges, they make the two sides of each shell.
    shift = count * (adjacency.ends[one, 0] == adjacency.ends[other, 0])
    sides = components(
        2 * count, np.r_[one // 3, one // 3 + count], np.r_[other // 3 + shift, other // 3 + count - shift]
    )
    twisted = sides[:count] == sides[count:]
    if twisted.any():
        raise InputError(f"the surface has one side only, as a Moebius strip has: see {soup.centre(twisted.argmax())}")
    shell = adjacency.parts(paired)
    turned = sides[:count] > sides[count:]
    areas = norm(area_vectors(soup.points, soup.triangles))
    return turned ^ (np.bincount(shell, areas * np.where(turned, 1, -1)) > 0)[shell]


def _names_of(shells: Shells, tags: Mapping[str, Array]) -> Array:
    """For each shell: a tag that holds the whole of it and nothing of the shell around it, or the empty string."""
    names = np.full(len(shells), "", object)
    if (shells.parents < 0).all():
        return names
    counts = np.bincount(shells.shell, shells.soup.group != UNTAGGED)
    for name, groups in reversed(list(tags.items())):
        held = np.bincount(shells.shell, np.isin(shells.soup.group, groups))
        names[(held == counts) & (held > 0) & ((shells.parents < 0) | (held[shells.parents] == 0))] = name
    return names
