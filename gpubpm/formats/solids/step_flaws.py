"""Tell the flaws of a STEP file that change its solids from those that do not, such as in colours and tolerances."""

import re
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ...geometry.space.cad.model import Shape

# A flaw matters in one of these entities, or in one that they are built from.
_SHAPES = re.compile(
    rb"\b(MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP|SHELL_BASED_SURFACE_MODEL|ITEM_DEFINED_TRANSFORMATION)\s*\("
)
# It also matters if one of these has lost a part.
_HOLDERS = re.compile(rb"\b(ADVANCED_BREP|FACETED_BREP|MANIFOLD_SURFACE)_SHAPE_REPRESENTATION\s*\(")
_HARMLESS = ("(name)", "associated_geometry")  # curves in a face's parameters are computed anew
_TEXT_OR_COMMENT = re.compile(rb"'[^']*'|/\*.*?\*/", re.DOTALL)
_ENTITY = re.compile(rb"#(\d+)\s*=([^;]*);")
_REFERENCE = re.compile(rb"#(\d+)")


class Entity(NamedTuple):
    label: int
    text: bytes


def check_geometry(session: Shape, path: Path) -> None:
    """Open CASCADE would leave out a flawed face or solid in silence. `session` has loaded the file."""
    failures = _failures(session)
    if not failures:
        return
    data = _TEXT_OR_COMMENT.sub(b"", path.read_bytes())
    entities = [Entity(int(label), text) for label, text in _ENTITY.findall(data)]
    in_shapes = _labels_in_shapes(dict(entities))
    for number, failure in failures.items():
        label, text = entities[min(number, len(entities)) - 1]
        has_lost_part = _HOLDERS.search(text) and "item" in failure and "context" not in failure
        if has_lost_part or label in in_shapes:
            raise InputError(f"not a valid STEP file: entity #{label}: {failure}"[:300])


def _failures(session: Shape) -> dict[int, str]:
    """The first of each entity, by its place in the file, from 1."""
    found = {}
    checks = session.ModelCheckList()
    checks.Start()
    while checks.More():
        check = checks.Value()
        texts = [check.CFail(k) for k in range(1, check.NbFails() + 1)]
        texts = [text for text in texts if "Parameter" in text and not any(word in text for word in _HARMLESS)]
        if texts and checks.Number():
            found[checks.Number()] = texts[0]
        checks.Next()
    return found


def _labels_in_shapes(texts: dict[int, bytes]) -> set[int]:
    waiting = [label for label, text in texts.items() if _SHAPES.search(text)]
    found = set(waiting)
    for label in waiting:  # grows, but by each entity at most once
        for part in map(int, _REFERENCE.findall(texts[label])):
            if part in texts and part not in found and not texts[part].lstrip().startswith(b"PCURVE"):
                found.add(part)
                waiting.append(part)
    return found
