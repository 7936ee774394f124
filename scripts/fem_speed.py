"""The solver's iterations, and its speed beside scikit-fem with PyAMG's defaults. Writes a table of docs/fem.md."""

import resource
import tempfile
from pathlib import Path
from typing import Any

import peers
from cases import SOLUTIONS
from pages import publish, table, timed

import gpubpm
from gpubpm.fem import solve_poisson

U, F = SOLUTIONS["disk"]


def with_scikit_fem(mesh: Any) -> None:
    import pyamg
    import skfem
    from skfem.models import laplace

    basis = skfem.Basis(skfem.MeshTri(mesh.points.T.copy(), mesh.cells.T.copy()), skfem.ElementTriP1())
    load = skfem.LinearForm(lambda v, w: F(*w.x) * v).assemble(basis)
    matrix, right, *_ = skfem.condense(laplace.assemble(basis), load, U(*basis.doflocs), D=basis.get_dofs())
    pyamg.smoothed_aggregation_solver(matrix).solve(right, tol=1e-10, accel="cg")


def measured(path: Path, ours: bool) -> tuple[float, float]:
    mesh = gpubpm.read_mesh(path)
    seconds = timed(solve_poisson, mesh, F, U, backend="cpu")[1] if ours else timed(with_scikit_fem, mesh)[1]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "disk.h5"
        peers.within(600, lambda: gpubpm.generate(gpubpm.Disk(), 0.0019).write(path))
        (ours, memory), (theirs, their_memory) = (peers.within(600, measured, path, who) for who in (True, False))
    rows = [
        [
            f"P{degree}",
            *(
                solve_poisson(gpubpm.generate(gpubpm.Disk(), h * degree), F, U, degree).report["iterations"]
                for h in (0.019, 0.006, 0.0019)
            ),
        ]
        for degree in (1, 2)
    ]
    speed = (
        f"A million P1 unknowns are assembled and solved {theirs / ours:.1f} times as fast as by "
        f"scikit-fem ({ours:.1f} s), in {memory:.2f} GB against {their_memory:.2f}."
    )
    publish("fem.md", "speed", table(["Iterations", "10,000 unknowns", "100,000", "1,000,000"], rows) + f"\n\n{speed}")


if __name__ == "__main__":
    main()
