"""Make sound solids of what exporters write: mirrored, inside out, or as loose faces."""

from ....errors import place, warn
from .model import Shape, compound, faces_beside, listed, occ, volume_of
from .tessellation import diagonal

SEWING = (2e-5, 2e-4, 1e-3)  # of the diagonal: loose faces this near are joined, by the least that closes them
NO_VOLUME = 1e-9  # of the diagonal cubed: two faces that lie on each other sew to such a shell

Tags = dict[str, list[Shape]]  # changed in place, to name the faces that take the old ones' places


def outward_solid(solid: Shape, tags: Tags) -> Shape:
    """With any mirroring built into its faces, and those facing outwards."""
    motion = solid.Location().Transformation()
    if motion.IsNegative() or motion.ScaleFactor() != 1:
        unplaced = solid.Located(occ("TopLoc").TopLoc_Location(), False)
        copy = occ("BRepBuilderAPI").BRepBuilderAPI_Transform(unplaced, motion, True)
        pairs = list(zip(listed(solid, "FACE"), listed(unplaced, "FACE"), strict=True))
        for members in tags.values():
            members += [copy.ModifiedShape(bare) for face, bare in pairs if any(map(face.IsSame, members))]
        solid = copy.Shape()
    if volume_of(solid) >= 0:
        return solid
    corner = occ("BRep").BRep_Tool.Pnt_s(listed(solid, "VERTEX")[0]).Coord()
    warn(f"turned the solid at {place(corner)}, which was inside out")
    return solid.Reversed()


def sewn(faces: list[Shape], tags: Tags, widely: bool) -> tuple[list[Shape], list[Shape]]:
    """The solids that loose faces close, and the faces that are left. `widely` also tries to close wider gaps."""
    size = diagonal(compound(faces))
    first = sewing = _sewing(faces, SEWING[0] * size)
    for share in SEWING[1:] if widely else ():
        if sewing.NbFreeEdges():
            sewing = _sewing(faces, share * size)
    if sewing.NbFreeEdges():
        sewing = first
    shells = [shell for shell in listed(sewing.SewedShape(), "SHELL") if occ("BRep").BRep_Tool.IsClosed_s(shell)]
    rest = faces_beside(sewing.SewedShape(), shells)
    is_flat = any(abs(volume_of(shell)) <= NO_VOLUME * size**3 for shell in shells)
    if (is_flat or rest or sewing.NbMultipleEdges()) and _has_faces_in_contact(faces, SEWING[0] * size):
        solids, left = _cells_between(faces, tags, SEWING[0] * size)
        if solids:
            return solids, left
    for members in tags.values():
        members += [sewing.Modified(face) for face in members if sewing.IsModified(face)]
    return _solids_of(shells), rest


def _sewing(faces: list[Shape], tolerance: float) -> Shape:
    sewing = occ("BRepBuilderAPI").BRepBuilderAPI_Sewing(tolerance)
    for face in faces:
        sewing.Add(face)
    sewing.Perform()
    return sewing


def _has_faces_in_contact(faces: list[Shape], tolerance: float) -> bool:
    """Whether three or more faces meet in an edge, as where solids touch. Sewing may then pair the wrong ones."""
    from scipy.spatial import cKDTree

    middles = []
    for face in faces:
        for edge in listed(face, "EDGE"):
            if not occ("BRep").BRep_Tool.Degenerated_s(edge):
                curve = occ("BRepAdaptor").BRepAdaptor_Curve(edge)
                middles.append(curve.Value((curve.FirstParameter() + curve.LastParameter()) / 2).Coord())
    return bool(middles) and bool(cKDTree(middles).query_ball_point(middles, tolerance, return_length=True).max() > 2)


def _solids_of(shells: list[Shape]) -> list[Shape]:
    if not shells:
        return []
    maker = occ("BRepBuilderAPI").BRepBuilderAPI_MakeSolid()
    for shell in shells:
        maker.Add(shell)
    fix = occ("ShapeFix").ShapeFix_Solid(maker.Solid())  # turns the shells, and finds which are voids
    fix.Perform()
    return listed(fix.Shape(), "SOLID")


def _cells_between(faces: list[Shape], tags: Tags, tolerance: float) -> tuple[list[Shape], list[Shape]]:
    """Every volume that the faces enclose, but for the voids in others; and the faces that bound none."""
    maker = occ("BOPAlgo").BOPAlgo_MakerVolume()
    for face in faces:
        maker.AddArgument(face)
    maker.SetFuzzyValue(tolerance)
    maker.SetAvoidInternalShapes(True)
    maker.Perform()
    if maker.HasErrors():
        return [], faces
    cells = listed(maker.Shape(), "SOLID")
    images = [image for face in faces for image in list(maker.Modified(face)) or [face]]
    for members in tags.values():
        members += [image for face in members for image in maker.Modified(face)]

    # A solid has faces of its own, so one that lies in another's void has each face twice. The void has each once.
    outer_shells = [occ("BRepClass3d").BRepClass3d.OuterShell_s(cell) for cell in cells]
    void_walls = []
    for cell, shell in zip(cells, outer_shells, strict=True):
        void_walls += faces_beside(cell, [shell])
    single_walls = [wall for wall in void_walls if sum(map(wall.IsSame, images)) == 1]
    solids = [cell for cell, shell in zip(cells, outer_shells, strict=True) if faces_beside(shell, single_walls)]
    return solids, faces_beside(compound(images), cells)
