"""Say what was solved for: as JSON, and as labelled rows."""

from collections.abc import Iterable

import numpy as np

from .. import fem
from ..arrays import Array, norm
from ..hints import FunctionLike, Json
from .results import shortened

Said = tuple[Json, dict[str, str]]


def _of_system(solution: fem.Solution | fem.Deformation) -> Said:
    result: Json = {"nodes": len(solution.mesh.points), "unknowns": solution.values.size, "degree": solution.degree}
    result |= solution.report
    way = "direct" if result.get("solver") == "direct" else "{iterations} iterations on {backend}".format(**result)
    return result, {
        "problem": "P{degree}, {nodes:,} nodes, {unknowns:,} unknowns".format(**result),
        "solver": f"{way}, relative residual {result['residual']:.1e}",
    }


def of_solution(solution: fem.Solution, exact: FunctionLike | None) -> Said:
    result, rows = _of_system(solution)
    errors = {} if exact is None else solution.errors(exact)
    estimate = float(np.linalg.norm(solution.estimate()))
    result |= {"min": solution.values.min(), "max": solution.values.max(), "estimate": estimate, "errors": errors}
    result["fluxes"] = {name: solution.flux(name) for name in solution.mesh.tags}
    return result, rows | {
        "u": "{min:.6g} to {max:.6g}".format(**result),
        "estimate": f"{estimate:.3e} (the gradient's error, in L2)",
        "errors": ", ".join(f"{name} {value:.3e}" for name, value in errors.items()),
    }


def of_deformation(solution: fem.Deformation, supports: Iterable[str]) -> Said:
    result, rows = _of_system(solution)
    for name, label, values in (
        ("displacement", "moves", norm(solution.values)),
        ("von_mises", "von Mises", solution.von_mises()),
    ):
        where = solution.points[values.argmax()]
        result |= {f"{name}_max": float(values.max()), f"{name}_max_at": where.tolist()}
        rows[label] = f"up to {values.max():.6g}, at {_vector(where)}"
    reactions = {name: solution.reaction(name) for name in supports}
    result["reactions"] = {name: force.tolist() for name, force in reactions.items()}
    result["estimate"] = float(np.linalg.norm(solution.estimate()))
    rows["reactions"] = "; ".join(f"{shortened([name])} {_vector(force)}" for name, force in reactions.items())
    rows["estimate"] = f"{result['estimate']:.1%} (the error in the energy norm)"
    return result, rows


def of_modes(modes: fem.Modes) -> Said:
    result: Json = {
        "nodes": len(modes.mesh.points),
        "unknowns": modes.shapes[0].size,
        "frequencies": modes.frequencies.tolist(),
    }
    return result, {
        "problem": "{nodes:,} nodes, {unknowns:,} unknowns".format(**result),
        "frequencies": ", ".join(f"{each:.6g}" for each in modes.frequencies),
    }


def _vector(values: Array) -> str:
    """Without the components that are rounding."""
    shown = np.where(np.abs(values) < 1e-8 * np.abs(values).max(), 0.0, values)
    return f"({', '.join(f'{value:.6g}' for value in shown)})"
