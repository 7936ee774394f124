"""What each method can do. Refusals are made from this table, and so is the one in docs/features.md."""

from dataclasses import dataclass
from enum import StrEnum

from .errors import InputError


class Setting(StrEnum):
    PLANE = "in the plane"
    SURFACE = "on surfaces"
    SOLID = "in solids"
    PARTS = "in parts"  # a mesh in parts needs this one, and that of its shape


PLANE, SURFACE, SOLID, PARTS = Setting
EVERYWHERE = tuple(Setting)
WHOLE = (PLANE, SURFACE, SOLID)


@dataclass(frozen=True)
class Feature:
    words: str  # these follow "a mesh with"
    spelling: str  # how a user asks for it, in Markdown
    settings: tuple[Setting, ...]
    refusal: str = ""  # for a whole mesh, where the usual one would mislead


FEATURES = {
    "size": Feature("a size", "`size`, `--size`", EVERYWHERE),
    "nodes": Feature("a node count", "`nodes`, `--nodes`", EVERYWHERE),
    "min_size": Feature(
        "a least size",
        "`min_size`, `--min-size`",
        (SURFACE, SOLID, PARTS),
        "a least size applies only to solids and surfaces; in the plane, a tolerance removes details",
    ),
    "metric": Feature("a metric", "`metric`, `cells`", WHOLE),
    "layers": Feature("wall layers", "`sizing.Layers`, `--layers`", (PLANE, SOLID)),
    "periodic": Feature("periodic sides", "`periodic`", (PLANE, SOLID)),
    "cracks": Feature("cracks", "`with_crack`", (PLANE, SOLID)),
    "embedded": Feature("embedded surfaces", "`with_surface`", (SURFACE, SOLID)),
    "separate": Feature("separate parts", '`contact="separate"`', (SOLID,)),
    "kept": Feature("kept faces in space", "`keep_boundary`", (SOLID,)),
    "marks": Feature("tagged edges or fixed points in space", "`tag_edges`, `with_points`", (SURFACE, SOLID)),
    "previous": Feature("a mesh to start from", "`start=mesh`", (PLANE, SOLID)),
    "random": Feature("another start than the crystal", "`--start random`", WHOLE),
    "crystal": Feature(
        "a choice of crystal", "`--crystal z`", (SOLID, PARTS), "a crystal can be chosen only for tetrahedra"
    ),
    "unfinished": Feature("no finishing", "`--no-finish`", WHOLE),
    "max_iterations": Feature("a cap on the iterations", "`--max-iterations`", WHOLE),
    "checkpoint": Feature("a checkpoint apart from the joining file", "`--checkpoint`", WHOLE),
    "checkpoint_every": Feature("spaced checkpoints", "`--checkpoint-every`", WHOLE),
    "keep_iterations": Feature("kept iterations", "`--keep-iterations`", WHOLE),
    "solve": Feature(
        "a finite element solution",
        "`fem.solve`, `adapt.solve`",
        (PLANE, SOLID),
        "a problem on a surface cannot be solved yet; solving needs a mesh in the plane, or of tetrahedra",
    ),
    "anisotropic": Feature(
        "anisotropic adaptation",
        "`anisotropic=True`, `adapt.to_function`",
        (PLANE, SOLID),
        "a surface cannot be adapted yet; that needs a shape in the plane, or a solid",
    ),
}


def require(name: str, setting: Setting) -> None:
    """Refuse a feature that does not work in this setting."""
    feature = FEATURES[name]
    if setting in feature.settings:
        return
    if setting == PARTS:
        raise InputError(f"a mesh with {feature.words} cannot be made in parts yet; make it whole, in one process")
    shapes = "surfaces" if SOLID in feature.settings else "solids and surfaces"
    usual = f"{shapes} cannot be meshed with {feature.words} yet; give a size or a node count"
    raise InputError(feature.refusal or usual)
