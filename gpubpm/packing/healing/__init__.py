"""From a body as it was read to one that can be meshed: closed if it is to be filled, and nowhere crossing itself.

Local repairs come first, as they keep creases and tags. Where they fail, the winding number gives a new surface.
"""

from ...backends import Backend
from ...errors import InputError, place, warn
from ...geometry.space.body import Body
from ...geometry.space.closing import closed_up, without_specks
from ...geometry.space.combining import without_loose_sheets
from ...geometry.space.holes import rims_of
from ...geometry.space.triangles import Joints
from ..surface.trees import crossing_triangles
from .crossings import uncrossed
from .winding import wrapped

RAGGED, FEW_CORNERS = 2, 200  # a new surface with so many times the corners, and so many more, has lost thin parts
WRAP_SPACING = 0.3  # sizes, between the nodes of a surface by winding number


def healed(backend: Backend, body: Body, size: float, must_close: bool) -> Body:
    """The same body if it is sound. `size`: about the mesh's. Each repair gets a warning."""
    if must_close:
        body = without_loose_sheets(body)
    is_open = len(body.open_edges()) > 0
    sheet = body.sheet
    if body.exact is not None and not (is_open and must_close):
        return body
    if len(body.regions) > 1:
        _check_sound(backend, body, must_close)
        return body
    if is_open and not must_close and not len(crossing_triangles(backend, sheet.points, sheet.triangles)):
        return body

    given = body.soup()
    soup = closed_up(given, body.repair) if is_open and must_close else given
    soup = without_specks(soup, size) if must_close else soup
    sound = uncrossed(backend, soup)
    if sound is given:
        return body
    if body.exact is not None:
        warn("the faces close no solid by themselves, so nodes lie on fine facets and not on the true faces")
    if sound is not None and not (must_close and rims_of(sound.triangles)):
        return body.with_soup(sound)
    if is_open and not must_close:
        soup = closed_up(given, body.repair)
    crossed = body if soup is given else body.with_soup(soup)
    anew = body.with_soup(wrapped(backend, soup, WRAP_SPACING * size))
    is_ragged = len(anew.sheet.corners) > RAGGED * len(crossed.sheet.corners) + FEW_CORNERS
    if must_close and is_ragged and Joints.of(soup.triangles).sharing.max() == 2:
        return crossed  # the winding number then labels the cells themselves
    _warn_of_rebuilding(size)
    return anew


def _warn_of_rebuilding(size: float) -> None:
    warn(
        "local repairs could not make the surface sound, so it was built anew from its winding number; "
        f"details under {WRAP_SPACING * size:.2g} may be lost"
    )


def rebuilt(backend: Backend, body: Body, size: float) -> Body:
    """The last resort, for a closed body of one region that the method has failed on."""
    _warn_of_rebuilding(size)
    return body.with_soup(wrapped(backend, body.soup(), WRAP_SPACING * size))


def _check_sound(backend: Backend, body: Body, must_close: bool) -> None:
    """Repairs do not keep regions apart."""
    sheet = body.sheet
    if must_close and len(edges := body.open_edges()):
        raise InputError(
            f"the surface is not closed at {place(sheet.points[edges[0]].mean(axis=0))}, and a solid of several regions "
            "cannot be mended; --select region=NAME takes one from a CAD file, and --surface meshes the faces"
        )
    if not body.tolerance and len(found := crossing_triangles(backend, sheet.points, sheet.triangles)):
        raise InputError(
            f"the surface crosses itself near {place(sheet.points[sheet.triangles[found[0]]].mean(axis=0))}, "
            "and a solid of several regions cannot be mended"
        )
