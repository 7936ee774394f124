"""What the process that reads a CAD file does. Lengths come in millimetres."""

import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from ...errors import InputError, MeshWarning, listing, warn
from ...geometry.legend import Legend
from ...geometry.space.body import DEFAULT_REGION, Body, body_of_model
from ...geometry.space.cad.booleans import Fragments
from ...geometry.space.cad.healing import outward_solid, sewn
from ...geometry.space.cad.model import faces_beside, listed, parts_of, volume_of
from ...geometry.space.cad.tessellation import diagonal
from ..shapes.request import ReadRequest
from . import step
from .cad import Order, Result
from .cad_contents import MAX_FACES, Contents, read_brep, read_iges

WIDEST_GAP = 1e-4  # of the diagonal: a tolerance closes no wider gap, as booleans then fail on small faces
MOST_NAMED = 10  # solids in one warning


def _contents(order: Order, scratch: Path) -> Contents:
    path = order.path
    kind = path.suffix.lower()[:3]
    contents = (
        step.read(path, scratch, order.colours)
        if kind == ".st"
        else read_iges(path)
        if kind == ".ig"
        else read_brep(path)
    )
    count = 0 if contents.shape.IsNull() else parts_of(contents.shape, "FACE").Extent()
    if not 0 < count <= MAX_FACES:
        raise InputError(f"it must hold from 1 to {MAX_FACES:,} faces, not {count:,}")
    return contents


def _distinct(names: list[str]) -> list[str]:
    """Each solid is a region of its own, so copies of a part are numbered."""
    if len(names) <= 1:
        return [names[0] if names and names[0] else DEFAULT_REGION]
    names = [name or "solid" for name in names]
    copies = Counter(names)
    seen = Counter[str]()
    found = []
    for name in names:
        seen[name] += 1
        new = name if copies[name] == 1 else f"{name}-{seen[name]}"
        found.append(new + "-copy" * (new != name and new in copies))
    return found


def _owners(fragments: Fragments) -> list[int]:
    """The solid that gets each piece: the last that holds it, unless that one encloses another that does."""
    pieces_of: dict[int, set[int]] = {}
    for piece, holders in enumerate(fragments.holders):
        for solid in holders:
            pieces_of.setdefault(solid, set()).add(piece)

    def encloses_any(solid: int, others: list[int]) -> bool:
        return any(pieces_of[other] < pieces_of[solid] for other in others)

    return [max(solid for solid in holders if not encloses_any(solid, holders)) for holders in fragments.holders]


def _warn_of_overlaps(fragments: Fragments, owners: list[int], names: list[str]) -> None:
    losses: dict[int, float] = {}
    takers: dict[int, dict[str, None]] = {}
    for piece, holders, owner in zip(fragments.pieces, fragments.holders, owners, strict=True):
        for solid in set(holders) - {owner}:
            losses[solid] = losses.get(solid, 0) + volume_of(piece)
            takers.setdefault(solid, {})[names[owner]] = None
    shares = {}
    for solid, loss in losses.items():
        own = [piece for piece, holders in zip(fragments.pieces, fragments.holders, strict=True) if solid in holders]
        shares[solid] = loss / max(sum(map(volume_of, own)), 1e-300)
    told = [
        f"{names[solid]!r} loses {100 * shares[solid]:.3g}% of its volume to {listing(takers[solid], 3)}"
        for solid in sorted(shares, key=lambda solid: -shares[solid])
    ]
    for start in range(0, len(told), MOST_NAMED):
        warn("solids overlap: " + "; ".join(told[start : start + MOST_NAMED]))


def read(order: Order, scratch: Path) -> tuple[Body, str]:
    """The body, and the file's units."""
    shape, names, tags, units = _contents(order, scratch)
    solids = listed(shape, "SOLID")
    sheets = faces_beside(shape, solids)
    solids = [outward_solid(solid, tags) for solid in solids]
    if sheets:
        closed, sheets = sewn(sheets, tags, widely=not solids)
        solids += closed
    names = _distinct((names + [""] * len(solids))[: len(solids)])

    if order.select:
        chosen = ReadRequest(order.select, repair=False).chosen([{"region": name} for name in names])
        if solids:
            names = [names[k] for k in chosen]
            solids = [solids[k] for k in chosen]
            sheets = []

    fragments = Fragments(solids, sheets, min(order.tolerance, WIDEST_GAP * diagonal(shape)) if order.tolerance else 0)
    owners = _owners(fragments)
    _warn_of_overlaps(fragments, owners, names)
    kept, regions = np.unique(owners, return_inverse=True)
    model, numbers = fragments.model(regions.tolist(), tags, (np.zeros(3), 1.0))
    return body_of_model(model, numbers, [names[k] for k in kept] or names, Legend()), units


def result_of(order: Order, scratch: Path) -> Result | InputError:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MeshWarning)
        try:
            body, units = read(order, scratch)
        except InputError as error:
            return error
    return Result(body, units, [str(each.message) for each in caught if each.category is MeshWarning])
