"""How far the size shrinks by itself at a body's features, and the steps in which a node budget gives that up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

from ...geometry.space.body import Body
from ..layers import Layers
from ..sources import DEFAULT_GRADE, TURN, SizeLike, bind_in_space
from ..target_size import TargetSize

# The user's size rules, so features may cost only so many times the nodes that it asks for, and a few more.
BEND_ALLOWANCE = 2.5
FREE_AT_BENDS = 6500
DETAIL_ALLOWANCE = 1.3
FREE_AT_DETAILS = 2500
HIGHEST_FLOOR = 0.7
FREE_AT_GENTLE_GRADE = 6000
STEEP_GRADE = 0.6
GRADE_POWER = 1.2  # the nodes at features fall about as this power of the grade, as many lie on the faces
GENTLE_GRADING = "gentle grading at features"


class Rule(IntEnum):
    """What sets the size at a place."""

    SIZE = 0
    CURVATURE = 1
    SHORT_CURVES = 2
    NARROW_FACES = 3
    WALLS = 4

    @property
    def words(self) -> str:
        return ("the size", "curvature", "short edges", "narrow faces", "thin walls")[self]

    @property
    def remedy(self) -> str:
        """The flags that make it cost less."""
        return ("--size", "--per-turn or --min-size", *["--min-size or --tolerance"] * 2, "--min-size")[self]


@dataclass(frozen=True)
class Refinement:
    """The defaults are those of a surface. A floor is the share of the user's size below which a rule does not go."""

    grade: float = DEFAULT_GRADE  # the greatest slope of the user's size
    feature_grade: float = DEFAULT_GRADE  # the slope at which the size grows away from a feature
    min_size: float = 0.0
    turn: float = TURN  # radians an edge, on true faces and on curves
    faceted_turn: float = 0.9  # on a file of triangles: such a chord lies within 0.15 of its length
    face_floor: float = 0.1
    curve_floor: float = 0.002
    short_floor: float = 0.002  # at short curves
    gap_floor: float = 0.05  # on narrow faces
    gap_size: float = 1.2  # the size over the narrow face, or the short curve, that it spans
    wall_size: float = 0.0  # the size over a wall's thickness; 0 heeds no walls
    wall_floor: float = 0.2
    thinnest_wall: float = 0.0  # of the size: a thinner one is a layer of flat cells, and is not refined
    volume_error: float = 1.0  # curved faces are refined until the chords should lose less than this share
    sliver: float = 0.02  # of the size: a narrower face joins its neighbour
    fills: bool = False  # whether tetrahedra follow
    layers: tuple[Layers, ...] = ()  # on a solid's walls

    def bind(self, size: SizeLike, body: Body) -> TargetSize:
        return bind_in_space(size, body, self.grade, self.min_size)

    def with_options(self, grade: float | None, min_size: float | None) -> "Refinement":
        """A grade that the user gives holds at features too."""
        graded = self if grade is None else replace(self, grade=grade, feature_grade=grade)
        return replace(graded, min_size=min_size or 0.0)


ON_SURFACES = Refinement()
# A coast is rough at every scale, so it is not refined for its bends as a drawn curve is.
ON_GLOBES = Refinement(turn=1.0, face_floor=1.0, curve_floor=0.4, short_floor=0.02, gap_floor=0.05)
# In a solid a feature's nodes grow with the cube of 1 / grade, so these spend some quality on fewer nodes.
IN_SOLIDS = Refinement(
    feature_grade=0.4,
    turn=0.52,  # 12 edges to a circle
    face_floor=0.2,
    short_floor=0.02,
    gap_floor=0.12,
    gap_size=1.8,
    wall_size=2.0,
    wall_floor=0.3,
    thinnest_wall=0.06,
    volume_error=0.012,  # the prediction may be a third out, and the last check warns from 2%
    sliver=0.12,
    fills=True,
)
# An image's faces are rough at the scale of its voxels, and its volumes are kept by moving nodes.
IN_IMAGES = replace(
    IN_SOLIDS,
    feature_grade=0.3,
    turn=1.0,
    face_floor=1.0,
    curve_floor=1.0,
    short_floor=0.35,
    gap_floor=0.7,
    wall_size=0.0,
    volume_error=1.0,
)
# Parts recover faces by a conforming Delaunay, which needs a size near the thickness of a wall.
IN_PARTS = replace(IN_SOLIDS, wall_size=1.5, wall_floor=0.2, thinnest_wall=0.0)


def within_allowance(
    rules: Refinement, nodes: Mapping[Rule, float], target: TargetSize
) -> tuple[Refinement, list[str]]:
    """Leaner rules, if these would spend many times the nodes that the size asks for; and what those give up.

    nodes: the estimate for each rule. What the user has asked for by name is not given up.
    """
    given_up = []
    asked = nodes[Rule.SIZE]
    excess = (sum(nodes.values()) - asked) / (asked + FREE_AT_GENTLE_GRADE)
    if excess > 1 and rules.feature_grade > rules.grade:  # not the user's own
        grade = min(rules.feature_grade * excess**0.5, STEEP_GRADE)
        nodes = {rule: count * (rules.feature_grade / grade) ** GRADE_POWER for rule, count in nodes.items()}
        rules = replace(rules, feature_grade=grade)
        given_up.append(GENTLE_GRADING)

    bends = 0.0 if target.turn else nodes[Rule.CURVATURE]
    details = nodes[Rule.SHORT_CURVES] + nodes[Rule.NARROW_FACES] + (0.0 if target.through_wall else nodes[Rule.WALLS])
    for_bends = BEND_ALLOWANCE * asked + FREE_AT_BENDS
    for_details = DETAIL_ALLOWANCE * (asked + min(nodes[Rule.CURVATURE], for_bends)) + FREE_AT_DETAILS
    if bends > for_bends:
        rules = replace(rules, face_floor=min(rules.face_floor * bends / for_bends, HIGHEST_FLOOR))
        given_up.append("some refinement at small fillets")
    if details > for_details:
        excess = details / for_details  # a line of features costs as 1 / floor, and a wall as its square
        wall_floor = min(rules.wall_floor * excess**0.5, HIGHEST_FLOOR)
        rules = replace(
            rules,
            short_floor=min(rules.gap_floor * excess / 2, HIGHEST_FLOOR),
            gap_floor=min(rules.gap_floor * excess, HIGHEST_FLOOR),
            wall_floor=wall_floor,
            thinnest_wall=rules.thinnest_wall * wall_floor / rules.wall_floor,
        )
        given_up.append("some refinement at narrow faces and in thin walls")
    return rules, given_up


def budget_steps(rules: Refinement) -> list[tuple[Refinement, list[str]]]:
    """Ever leaner rules, starting with these, each with all that it has given up."""
    changes: list[tuple[str, dict[str, float]]] = [
        (GENTLE_GRADING, {"feature_grade": 0.75}),
        ("more than 8 edges to a circle", {"turn": 0.785, "volume_error": 1.0}),
        (
            "refinement at small fillets and narrow faces",
            {"face_floor": 0.4, "gap_floor": 0.3, "short_floor": 0.1, "gap_size": 2.5, "sliver": 0.2},
        ),
        ("refinement in thin walls", {"wall_floor": 1.0, "feature_grade": 1.0}),
        (
            "more than 6 edges to a circle",
            {"turn": 1.05, "faceted_turn": 1.05, "face_floor": 0.7, "gap_floor": 0.7, "short_floor": 0.3},
        ),
    ]
    steps = [(rules, list[str]())]
    for words, values in changes:
        last, given_up = steps[-1]
        leaner = {name: max(value, getattr(last, name)) for name, value in values.items()}
        steps.append((replace(last, **leaner), [*given_up, words]))  # type: ignore[arg-type]
    return steps
