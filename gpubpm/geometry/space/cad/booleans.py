"""Cut solids by each other, so that those which touch share their faces, and keep some of the pieces."""

from collections.abc import Mapping, Sequence

import numpy as np

from ....arrays import Array
from ....errors import InputError
from .model import Model, Shape, as_bytes, compound, listed, occ, parts_of

FaceTags = Mapping[str, Sequence[Shape]]


class Fragments:
    """The pieces into which solids and loose sheets cut each other."""

    def __init__(self, solids: list[Shape], sheets: Sequence[Shape] = (), tolerance: float = 0.0) -> None:
        """Faces that lie within the tolerance of each other count as one."""
        arguments = [*solids, compound(list(sheets))] if sheets else solids
        self._builder = _fused(arguments, tolerance) if len(arguments) > 1 else None
        self._sheets = sheets
        found = parts_of(compound([piece for solid in solids for piece in self._images(solid)]), "SOLID")
        holders: dict[int, list[int]] = {}
        for number, solid in enumerate(solids):
            for image in self._images(solid):
                holders.setdefault(found.FindIndex(image), []).append(number)
        holders.pop(0, None)
        self.pieces: list[Shape] = [found.FindKey(index) for index in holders]
        self.holders = list(holders.values())  # for each piece: the solids that hold it, in order

    def _images(self, shape: Shape) -> list[Shape]:
        return (list(self._builder.Modified(shape)) if self._builder else []) or [shape]

    def model(
        self,
        regions: Sequence[int | None],
        tags: FaceTags,
        normalisation: tuple[Array, float],
        embedded: Sequence[Shape] = (),
    ) -> tuple[Model, dict[str, Array]]:
        """Of the sheets, and of the pieces whose region is not None; and the numbers of each tag's faces.

        If some faces are `embedded`, only their parts in those pieces stay, and no other sheets.
        """
        kept = [piece for piece, region in zip(self.pieces, regions, strict=True) if region is not None]
        if not kept and not self._sheets:
            raise InputError("nothing is left of the solid")
        whole = compound([*kept, *(image for face in self._sheets for image in self._images(face))])
        if embedded:
            inside = parts_of(compound(kept), "FACE")
            images = [image for face in embedded for image in self._images(face) if inside.Contains(image)]
            whole = compound([*kept, compound(images)])
        faces = parts_of(whole, "FACE")
        numbers = {
            name: np.setdiff1d([faces.FindIndex(image) - 1 for face in members for image in self._images(face)], -1)
            for name, members in tags.items()
        }
        of_solids = np.array([region for region in regions if region is not None], int)
        return Model(as_bytes(whole), *normalisation, of_solids), numbers


def _fused(shapes: list[Shape], tolerance: float) -> Shape:
    builder = occ("BOPAlgo").BOPAlgo_Builder()
    for shape in shapes:
        builder.AddArgument(shape)
    builder.SetFuzzyValue(tolerance)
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


def tagged_faces(shape: Shape, tags: Mapping[str, Array]) -> dict[str, list[Shape]]:
    faces = listed(shape, "FACE")
    return {name: [faces[k] for k in numbers] for name, numbers in tags.items()}
