"""From a body as it was read to one that can be meshed: closed if it is to be filled, and nowhere crossing itself.

Local repairs come first, as they keep creases and tags. Where they fail, the winding number gives a new surface.
"""

import numpy as np

from ...backends import Backend, host_backend
from ...errors import InputError, place, warn
from ...geometry.space.body import Body
from ...geometry.space.closing import closed_up, without_specks, without_stray_joints
from ...geometry.space.combining import without_loose_sheets
from ...geometry.space.far_field import air_round
from ...geometry.space.triangles import EdgeAdjacency
from ..bvh import crossing_triangles
from .crossings import uncrossed
from .winding import wrapped

RAGGED = 2  # times the corners: a new surface with more has lost thin parts,
FEW_CORNERS = 200  # unless it has gained no more than this many
FEW_CROSSINGS = 20  # triangles: so few may lie between the mesh's nodes
NODES_ON_BODY = 8000  # about so many are expected on a body in a far field
WRAP_SPACING = 0.3  # sizes, between the nodes of a surface by winding number


def healed(backend: Backend, body: Body, size: float, must_close: bool) -> Body:
    """The same body if it is sound. `size`: about the mesh's. Each repair gets a warning."""
    if must_close:
        body = without_loose_sheets(body)
    if must_close and len(body.open_edges()):
        body = _closed(body)
    # Where these cross, the winding number labels the cells.
    if body.geometry.has_true_faces or body.extras.voxel or not body.may_be_rebuilt:
        return body

    given = body.soup()
    soup = without_specks(given, size) if must_close else without_stray_joints(given)
    sound = uncrossed(backend, soup)
    if sound is not None:
        return body if sound is given else body.with_soup(sound)

    crossed = body if soup is given else body.with_soup(soup)
    if not must_close and len(crossed.open_edges()):
        if len(crossing_triangles(backend, soup.points, soup.triangles)) <= FEW_CROSSINGS:
            return crossed
        try:
            soup = closed_up(soup, body.tags, body.repair)[0]
        except InputError:
            return crossed  # it has no inside, and its mesh is refused if that crosses too
    anew = body.with_soup(wrapped(backend, soup, WRAP_SPACING * size))
    is_ragged = len(anew.surface.corners) > RAGGED * len(crossed.surface.corners) + FEW_CORNERS
    if must_close and is_ragged and EdgeAdjacency.of(soup.triangles).sharing.max() == 2:
        return crossed
    _warn_of_rebuilding(size)
    return anew


def _closed(body: Body) -> Body:
    if body.geometry.has_true_faces and len(body.regions) > 1:
        where = place(body.surface.points[body.open_edges()[0]].mean(axis=0))
        raise InputError(
            f"the surface is not closed at {where}, and an assembly cannot be mended; "
            "--select region=NAME takes one solid, and --surface meshes the faces as they are"
        )
    soup, regions = closed_up(body.soup(), body.tags, body.repair)
    if body.geometry.has_true_faces:
        warn("the faces close no solid by themselves, so nodes lie on fine facets and not on the true faces")
    return body.with_soup(soup, regions)


def _warn_of_rebuilding(size: float) -> None:
    warn(
        "local repairs could not make the surface sound, so it was built anew from its winding number; "
        f"details under {WRAP_SPACING * size:.2g} may be lost"
    )


def rebuilt(backend: Backend, body: Body, size: float) -> Body:
    """The last resort, for a closed body of one region that the method has failed on."""
    _warn_of_rebuilding(size)
    return body.with_soup(wrapped(backend, body.soup(), WRAP_SPACING * size))


def in_far_field(body: Body, reach: float) -> Body:
    """The air round it. It is healed first, while its own size still sets the scale of the repairs."""
    size = np.sqrt(body.surface.area / NODES_ON_BODY)
    return air_round(healed(host_backend(), body, size, must_close=True), reach)
