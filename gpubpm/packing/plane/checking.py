"""The last check of every mesh: positive cells, matching sides, and the domain's areas and lengths."""

import numpy as np

from ...arrays import Array, cross, find, norm, pair_keys, sides_of, signed_areas
from ...backends.hashing import side_marks
from ...errors import place, warn
from ...geometry import OUTSIDE, Domain
from ...geometry.plane.chains import ChainEdges, Outline
from ...mesh import Mesh
from ...mesh.quality import edge_stretch
from ..checking import ROUNDING, lanes_for, refuse
from .numbering import OnBackend
from .workspace import Workspace

OVERLONG, MOST_OVERLONG = 3.0, 0.02  # an edge's length in a metric, and the share of edges that may pass it
WAVE = 0.03  # the area between an edge and a curve that crosses it, over the edge's length squared


def check_cells(work: Workspace, mesh: Mesh, made: OnBackend, edges: Array, sides: Array) -> None:
    """Of all cells but the tips', which come first. `sides` has the regions left and right of each edge."""
    backend = work.backend
    tips = made.tips
    count = len(mesh.cells) - tips
    weights = np.sqrt(2.0 + np.arange(len(mesh.labels.region_names)))  # no mistake between regions cancels
    lanes = lanes_for(count)
    findings = backend.empty((lanes, 3), np.float64)
    work.kernels.check_cells(
        lanes, points=made.points, mesh_cells=made.cells[tips:], regions=made.regions[tips:], several=len(weights) > 1,
        weights=backend.upload(weights, np.float64), count=count, lanes=lanes, findings=findings,
    )  # fmt: skip
    flat, marks, area = backend.download(findings).sum(axis=0)

    if flat or (signed_areas(mesh.points, mesh.cells[:tips]) <= 0).any():
        worst = mesh.cells[signed_areas(mesh.points, mesh.cells).argmin()]
        refuse("a triangle is flat or turned over", mesh.points[worst].mean(axis=0))
    outer = _outer(edges, sides)
    if int(marks) % 2**32 != side_marks(outer):
        refuse("a side has no triangle beyond it, or two", _unmatched_side(mesh.points, mesh.cells[tips:], outer))
    a, b = mesh.points[edges.T] - mesh.points[edges[0, 0]]
    swept = cross(a, b) / 2 * (np.r_[weights, 0][sides] @ (1, -1))
    if not abs(area - swept.sum()) <= ROUNDING * np.abs(swept).sum():
        centres = mesh.points[mesh.cells].mean(axis=1)
        stray = work.field.domain.faces.region_at(centres) != mesh.labels.region_of
        refuse("a region has the wrong area", centres[stray.argmax()])


def check_metric_met(mesh: Mesh, outline: Outline, sides: Array) -> None:
    """Thin cells can slip between an edge and its curve, or fail to follow a metric that turns too fast."""
    assert mesh.origin.sizes is not None
    outer = (sides[outline.owner] == OUTSIDE).any(axis=1)
    stray = outline.in_bulges(mesh.points, outer) & ~np.isin(mesh.points @ (1, 1j), outline.points @ (1, 1j))
    if stray.any():
        refuse("a node lies beyond a curved wall", mesh.points[stray.argmax()])
    edges = sides_of(mesh.cells)
    stretch = edge_stretch(mesh.points, edges, mesh.origin.sizes)
    share = (stretch > OVERLONG).mean()
    if share > MOST_OVERLONG:
        warn(
            f"{share:.0%} of the edges are over {OVERLONG:g} times as long as the metric asks, as near "
            f"{place(mesh.points[edges[stretch.argmax()]].mean(axis=0))}; a grade, or a smaller aspect, smooths it"
        )


def check_glued(mesh: Mesh, domain: Domain, added: Array, outline: ChainEdges) -> None:
    """Of a mesh that has passed, and has since had cells added on the host."""
    flat = signed_areas(mesh.points, added) <= 0
    if flat.any():
        refuse("a triangle is flat or turned over", mesh.points[added[flat.argmax()]].mean(axis=0))
    outer = _outer(outline.edges, domain.sides[outline.owner])
    if side_marks(sides_of(mesh.cells)) != side_marks(outer):
        refuse("a side has no triangle beyond it, or two", _unmatched_side(mesh.points, mesh.cells, outer))
    check_outline(domain, mesh.points, *outline)


def check_outline(domain: Domain, points: Array, edges: Array, owner: Array, middles: Array) -> None:
    """Each chain's edges must span it and sweep its area. Tags are sets of chains, and regions are bounded by them."""
    chains = domain.chains
    count = len(domain.chains)
    starts = chains.vertices[chains.ends[:, 0]]
    a, b = points[edges.T] - starts[owner]
    lengths = norm(b - a)
    bulges = cross(middles - starts[owner] - a, b - a)
    total = np.bincount(owner, lengths, count)
    span = norm(chains.vertices[chains.ends[:, 1]] - starts)
    noise = ROUNDING * total + 64 * np.spacing(np.abs(chains.vertices).max())
    wrong = (total == 0) | (chains.straight & (np.abs(total - span) > noise * np.bincount(owner, minlength=count)))
    swept = np.bincount(owner, cross(a, b) / 2 + 2 / 3 * bulges, count)
    allowed = np.bincount(owner, np.abs(bulges) + WAVE * lengths**2, count) + noise * total
    wrong |= ~chains.straight & (np.abs(swept - chains.swept_areas()) > allowed)
    if wrong.any():
        chain = wrong.argmax(keepdims=True)
        refuse("its edges do not follow the outline", chains.at(chain, chains.start[chain] + 0.5)[0])


def _outer(edges: Array, sides: Array) -> Array:
    """Those on the boundary, with the mesh on their left."""
    return np.r_[edges[sides[:, 1] == OUTSIDE], edges[sides[:, 0] == OUTSIDE, ::-1]]


def _unmatched_side(points: Array, cells: Array, outer: Array) -> Array:
    sides = np.r_[sides_of(cells), outer[:, ::-1]]
    keys = pair_keys(sides)
    lonely = (find(keys, pair_keys(sides[:, ::-1])) < 0) | (find(keys, keys) != np.arange(len(keys)))
    return points[sides[lonely.argmax()]].mean(axis=0)
