"""Cut solids by each other, so that those which touch share their faces, and keep some of the pieces."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ....arrays import Array
from ....errors import InputError
from .model import Model, Shape, as_bytes, compound, listed, occ, parts_of

FaceTags = Mapping[str, Sequence[Shape]]


def model_of(
    solids: list[Shape],
    tags: FaceTags,
    region_of: Callable[[list[int]], int | None],
    frame: tuple[Array, float],
    shells: Sequence[Shape] = (),
) -> tuple[Model, dict[str, Array]]:
    """The model, and the numbers of each tag's faces.

    `region_of` gets the numbers of the solids that hold a piece, and gives its region or None. `shells` are no solids.
    """
    builder = _fused([*solids, *shells]) if len(solids) + len(shells) > 1 else None

    def images(shape: Shape) -> list[Shape]:
        return (list(builder.Modified(shape)) if builder else []) or [shape]

    pieces = parts_of(compound([piece for solid in solids for piece in images(solid)]), "SOLID")
    holders: dict[int, list[int]] = {}
    for number, solid in enumerate(solids):
        for piece in images(solid):
            holders.setdefault(pieces.FindIndex(piece), []).append(number)
    kept = {piece: region for piece, found in holders.items() if (region := region_of(found)) is not None}
    if not kept and not shells:
        raise InputError("nothing is left of the solid")
    loose = [image for shell in shells for face in listed(shell, "FACE") for image in images(face)]
    whole = compound([*map(pieces.FindKey, kept), *loose])
    faces = parts_of(whole, "FACE")
    numbers = {
        name: np.setdiff1d([faces.FindIndex(image) - 1 for face in members for image in images(face)], -1)
        for name, members in tags.items()
    }
    return Model(as_bytes(whole), *frame, np.array(list(kept.values()), int)), numbers


def _fused(shapes: list[Shape]) -> Shape:
    builder = occ("BOPAlgo").BOPAlgo_Builder()
    for shape in shapes:
        builder.AddArgument(shape)
    builder.Perform()
    if builder.HasErrors():
        raise InputError("Open CASCADE cannot cut these solids by each other; one of them may be malformed")
    return builder


def in_frame_of(model: Model, other: Model) -> Shape:
    """The model's shape, in the coordinates of the other's."""
    gp = occ("gp")
    motion = gp.gp_Trsf()
    motion.SetScale(gp.gp_Pnt(), model.scale / other.scale)
    motion.SetTranslationPart(gp.gp_Vec(*(model.origin - other.origin) / other.scale))
    return occ("BRepBuilderAPI").BRepBuilderAPI_Transform(model.shape(), motion, True).Shape()
