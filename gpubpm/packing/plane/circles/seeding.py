"""The start: a crystal, or, as in the paper, bubbles at random."""

import numpy as np

from ....arrays import Array, sides_of
from ....backends.bundles import Bubbles
from ....backends.constants import FREE
from ....geometry.plane.chains import Outline
from ....mesh import Mesh
from ....mesh.locate import Locator
from ....mesh.quality import edge_stretch
from ....sizing.field import CELL_AREA
from ..boundary import outline_bubbles, spaced_outline
from ..implicit_nodes import ImplicitNodes
from ..workspace import Workspace
from .corners import corner_bubbles
from .crystal.grains import plan_grains
from .crystal.growth import GrowingCrystal
from .crystal.lattice import write_grains
from .crystal.zones import NO_ZONE, Zones, find_zones

STILL_FITS = 0.1  # an earlier mesh's bubbles stay where their edges are this near the new size
FEWEST_SURVIVORS = 0.25  # of an earlier mesh's bubbles: a scattered few would each start a grain
HEADROOM = 1.05  # over the estimate, in the arrays that the crystal grows in
STEEP = 0.9  # where the outline's size is below this share of the plateau's, the crystal also grows from the outline


def seed_crystal(work: Workspace, previous: Mesh | None = None) -> tuple[Bubbles, ImplicitNodes]:
    """Returns the bubbles that packing works on, and the sites so deep in a grain that nothing will disturb them."""
    field = work.field
    outline = spaced_outline(field)
    zones = find_zones(field)
    anchored = anchors(work, outline)
    edge, within, implicit_nodes = write_grains(work, plan_grains(field, outline, zones), anchored)
    starts = [edge] if edge.count else []
    if previous is not None and zones.sites[zones.of_cell == NO_ZONE].sum() > FEWEST_SURVIVORS * len(previous.points):
        survivors = _survivors(work, previous, zones)
        if survivors.count > FEWEST_SURVIVORS * len(previous.points):
            starts.append(survivors)
    bubbles = roomy(work, work.joined(anchored, *(starts or [_finest_pair(work)])))
    crystal = GrowingCrystal(
        work, work.joined(bubbles, within), int(HEADROOM * field.node_estimate()) - implicit_nodes.hidden
    )
    return grown(crystal, bubbles, len(outline.points), zones), implicit_nodes


def anchors(work: Workspace, outline: Outline) -> Bubbles:
    """The outline's bubbles, and then those that start its corners."""
    rim = work.sized(work.upload(outline_bubbles(work.field, outline)))
    return roomy(work, work.joined(rim, work.sized(work.free_bubbles(*corner_bubbles(work.field)))))


def grown(crystal: GrowingCrystal, starts: Bubbles, on_outline: int, zones: Zones) -> Bubbles:
    """The crystal's first bubbles are the `starts`, and their first lie on the outline."""
    work = crystal.work
    backend = crystal.work.backend
    inner = backend.download(work.rows_between(starts.classification, FREE, FREE))
    steep = np.flatnonzero(backend.download(starts.size[:on_outline]) < STEEP * zones.plateaus[:1].sum())
    crystal.grow(backend.upload(np.r_[steep, inner], np.int32), from_outline=False)
    crystal.grow(backend.upload(np.arange(on_outline), np.int32), from_outline=True)
    return work.regrouped(crystal.bubbles.part(0, crystal.count))


def seed_at_random(work: Workspace, seed: int) -> tuple[Bubbles, ImplicitNodes]:
    field = work.field
    random = np.random.default_rng(seed)
    rim = work.sized(work.upload(outline_bubbles(field, spaced_outline(field))))
    share = field.areas / field.size[field.cells].mean(axis=1, dtype=float) ** 2
    count = max(round(share.sum() / (2 * CELL_AREA) - rim.count / 2), 0)
    hint = random.choice(len(share), count, p=share / share.sum())
    xy = np.einsum("nk,nkd->nd", random.dirichlet(np.ones(3), count), field.xy[field.cells[hint]])
    return work.regrouped(work.joined(rim, work.sized(work.free_bubbles(xy, hint)))), ImplicitNodes.none(work)


def _finest_pair(work: Workspace) -> Bubbles:
    field = work.field
    first = len(work.field.outline.points)
    if first == len(field.xy):
        return work.new_bubbles(0)
    node = first + int(field.size[first:].argmin())
    return pair_at(work, field.xy[node], field.size[node], field.hint_of_node[node])


def pair_at(work: Workspace, place: Array, size: float, hint: int) -> Bubbles:
    """Two bubbles from which a crystal can grow."""
    return work.sized(work.free_bubbles(place + np.array([[0, 0], [size, 0]]), np.array([hint, hint])))


def _survivors(work: Workspace, previous: Mesh, zones: Zones) -> Bubbles:
    """An earlier mesh's bubbles, in the triangles whose sides still have the target length, off the grains."""
    field = work.field
    xy = work.field.normalisation.unit(previous.points)
    hint, weights = Locator(field.xy, field.cells, field.across).locate(xy)
    size = (field.size[field.cells[hint]] * np.clip(weights, 0, 1)).sum(axis=1)
    fitting = (np.abs(edge_stretch(xy, sides_of(previous.cells), size) - 1) < STILL_FITS).reshape(-1, 3).all(axis=1)
    keep = (np.bincount(previous.cells[~fitting].ravel(), minlength=len(xy)) == 0) & (weights.min(axis=1) >= 0)
    keep &= zones.of_cell[hint] == NO_ZONE
    return work.free_bubbles(xy[keep], hint[keep], size[keep])


def roomy(work: Workspace, bubbles: Bubbles) -> Bubbles:
    """Drop the dead, and each free bubble that is too close to an earlier one."""
    flags = work.flags(bubbles.count)
    work.kernels.flag_roomy(bubbles.count, bubbles, work.hashed(bubbles), flags=flags)
    return work.chosen(bubbles, work.flagged(flags))
