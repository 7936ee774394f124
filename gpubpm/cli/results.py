"""Write what a command has made, and say what it is."""

from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..arrays import AXES
from ..errors import InputError
from ..files import Outputs
from ..formats.meshes.export import Choices, Export
from ..formats.text import number
from ..hints import Json, PathLike
from ..mesh import Mesh
from ..writing import add_mesh

Result = tuple[Json, str]


class Delivery(NamedTuple):
    paths: list[PathLike]
    choices: Choices
    arguments: Namespace
    others: Sequence[PathLike | None]  # the run's other files

    def outputs(self) -> Outputs:
        return Outputs([*self.paths, *self.others])

    def add(self, outputs: Outputs, made: Mesh, path: PathLike) -> None:
        old_gmsh = self.arguments.msh_version == "2.2" and str(path).lower().endswith(".msh")
        add_mesh(
            outputs,
            made,
            path,
            replace(self.choices, format="msh22" if old_gmsh else None, binary=not self.arguments.ascii),
        )

    def of(self, made: Mesh) -> Result:
        with self.outputs() as outputs:
            for path in self.paths:
                self.add(outputs, made, path)
        return with_written(summary(made, self.choices.order), self.paths)


def mirror_planes(terms: str | list[str]) -> list[tuple[str, float]]:
    """Each is an axis, or an axis and a place, as in x=2.5."""
    planes = []
    for term in [terms] if isinstance(terms, str) else terms:
        axis, equals, text = (part.strip() for part in str(term).partition("="))
        at = number(text) if equals else 0.0
        if axis not in tuple(AXES) or at is None:
            raise InputError(f"a mirror is x, y or z, or a plane such as x=2.5, not {term!r}")
        planes.append((axis, at))
    return planes


def mirrored(made: Mesh, terms: str | list[str]) -> Mesh:
    report = made.report
    for plane in mirror_planes(terms):
        made = made.mirror(*plane)
    made.report = report
    return made


def with_written(said: Result, paths: Iterable[PathLike]) -> Result:
    (result, text), written = said, [str(path) for path in paths]
    return result | {"written": written}, labelled(
        text, {"wrote": ", ".join(written) or "nothing: name a file with -o"}
    )


def labelled(head: str, rows: dict[str, str]) -> str:
    return "\n".join([head, *(f"{label:<11} {text}" for label, text in rows.items() if text)])


def summary(made: Mesh, order: int = 1) -> Result:
    quality, report = made.quality(order), made.report
    result = {
        **quality,
        "tags": {name: len(edges) for name, edges in made.tags.items()},
        "regions": list(made.labels.region_names),
        **report,
    }
    rows = {
        "tags": shortened(made.tags),
        "regions": shortened(made.labels.region_names) if len(made.labels.region_names) > 1 else "",
        "points": shortened(made.point_tags),
        "layers": "; ".join(
            f"{shortened([tag])}: {found['least']} to {found['most']}" + _coverage(found)
            for tag, found in report.get("layers", {}).items()
        ),
    }
    rows["given up"] = "; ".join(report.get("given_up", ()))
    if order == 2:
        result["nodes_of_order_2"] = len(Export(made, Choices(2)).points)
        rows = {"order 2": f"{result['nodes_of_order_2']:,} nodes, with the midnodes"} | rows
    if "seconds" in report:
        stages = ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in report["seconds"].items())
        rows["iterations"] = f"{len(report['history'])}" + ("" if report["converged"] else ", stopped at the cap")
        rows |= {"time": f"{sum(report['seconds'].values()):.2f} s: {stages}", "backend": report["backend"]}
    return result, labelled(str(quality), rows)


def _coverage(found: Mapping[str, float]) -> str:
    if "coverage" not in found:
        return ""
    return ", on {coverage:.1%} of its area, and as many as asked on {complete:.1%}".format(**found)


def shortened(names: Iterable[str]) -> str:
    shown = [name if name.isprintable() else repr(name) for name in names]
    return ", ".join(shown[:10]) + (f" and {len(shown) - 10} more" if len(shown) > 10 else "")
