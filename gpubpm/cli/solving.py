"""`gpubpm solve` and `gpubpm adapt`."""

from argparse import Namespace
from typing import cast

from .. import adapt as adaptation
from .. import fem, run
from ..capabilities import require
from ..errors import InputError
from ..fem.elasticity.problem import is_elastic
from ..files import Outputs, check_target, reading
from ..geometry import Domain, Solid
from ..jobs.job import Job, with_rules
from ..mesh import Mesh
from ..reading import read_mesh
from ..run.request import setting_of
from ..writing import add_mesh, add_solution, check_holds_solution
from .inspecting import formatted_table
from .meshing import check_outputs, take_choices
from .progress import progress
from .results import Result, mirrored
from .shape_flags import given
from .solutions import of_deformation, of_modes, of_solution

AnySolution = fem.Solution | fem.Deformation | fem.Modes
SHOWN = ("nodes", "unknowns", "estimate", "h1_semi", "peak_stress", "singular", "regular_peak", "peak_error")


class _Task:
    """A job's problem, with its outputs checked."""

    def __init__(self, arguments: Namespace) -> None:
        self.job = job = Job(arguments.input)
        if not job.problem:
            raise InputError(f"{job.path}: there is no [problem] table")
        self.problem, self.meshing = dict(job.problem), job.mesh | given(arguments, ("backend", "device"))
        self.exact, listed = self.problem.pop("exact", None), self.problem.pop("output", None)
        self.modes = self.problem.pop("modes", None)
        with reading(job.path):
            self.is_elastic = is_elastic(self.problem)
            self._check_kind()
        self.paths = arguments.output or listed or [f"{job.path.stem}-solution{suffix}" for suffix in (".vtu", ".png")]
        self.mesh_paths, self.source = self.meshing.pop("output", []), self.meshing.pop("file", None)
        self.mirrors = self.meshing.pop("mirror", [])
        self.meshing.pop("size", None)  # the job joins it with its other sizes
        self.choices = take_choices(self.meshing, self.mesh_paths)
        self.meshing |= {"layers": job.layers} if job.layers else {}
        if "extrude" in self.meshing:
            raise InputError("extrude under [mesh] applies to gpubpm mesh; solve on its output with file under [mesh]")
        if "parts" in self.meshing:
            raise InputError("a mesh in parts cannot be solved on yet; remove parts from [mesh]")
        checkpoints = [table.get("checkpoint") for table in (job.mesh, job.adapt)]
        self.files = [*self.paths, *self.mesh_paths, self.source, job.geometry.get("file"), *checkpoints]
        check_outputs(self.mesh_paths, self.choices.order, (job.geometry.get("file"), self.source))
        check_outputs(
            self.paths,
            1,
            [job.geometry.get("file"), None if str(self.source).endswith((".h5", ".vtkhdf")) else self.source],
        )
        for path in self.paths:
            check_holds_solution(path)

    def _check_kind(self) -> None:
        if self.is_elastic and self.exact is not None:
            raise InputError("a problem of elasticity takes no exact solution")
        loads = self.problem.keys() & {"pressure", "traction", "force", "gravity"}
        if self.modes is not None and (loads or "density" not in self.problem):
            raise InputError("modes need young, poisson and density, and take no loads")

    def solved(self, mesh: Mesh) -> AnySolution:
        options = self.problem | {key: self.meshing[key] for key in ("backend", "device") if key in self.meshing}
        if self.modes is not None:
            return fem.modes(mesh, self.modes, **options)
        return fem.solve_elasticity(mesh, **options) if self.is_elastic else fem.solve(mesh, **options)

    def deliver(self, solution: AnySolution, outputs: Outputs) -> Result:
        for path in self.mesh_paths:
            add_mesh(outputs, solution.mesh, path, self.choices)
        for path in self.paths:
            add_solution(outputs, solution.mesh, solution.fields(), path)
        if isinstance(solution, fem.Modes):
            result, rows = of_modes(solution)
        elif isinstance(solution, fem.Deformation):
            result, rows = of_deformation(solution, self.problem.get("fixed", {}))
        else:
            result, rows = of_solution(solution, self.exact)
        result["written"] = [str(path) for path in (*self.mesh_paths, *self.paths)]
        rows["wrote"] = ", ".join(result["written"])
        return result, "\n".join(f"{label:<11} {text}" for label, text in rows.items() if text)


def _solvable(job: Job) -> Domain | Solid:
    domain = job.domain()
    with reading(job.path):
        require("solve", setting_of(domain))
    return cast(Domain | Solid, domain)


def solve(arguments: Namespace) -> Result:
    task = _Task(arguments)
    with progress() as announce, Outputs(task.files) as outputs:
        if task.source is None:
            domain = _solvable(task.job)
            size = with_rules(task.job.size(), task.job.rules, domain, "nodes" in task.meshing)
            mesh = run.generate(domain, size, progress=announce, **task.meshing)
        elif task.job.geometry or "size" in task.job.mesh or task.meshing.keys() - {"backend", "device"}:
            raise InputError(f"{task.job.path}: a [mesh] file is used as it is; to remesh it, name it under [geometry]")
        else:
            mesh = read_mesh(task.source)
        announce("solving")
        return task.deliver(task.solved(mirrored(mesh, task.mirrors)), outputs)


def adapt(arguments: Namespace) -> Result:
    from ..plot import save

    task = _Task(arguments)
    job, settings = task.job, dict(task.job.adapt)
    if "tolerance" in task.problem:
        raise InputError(
            f"{job.path}: when adapting, tolerance belongs under [adapt], where it bounds the error estimate"
        )
    if task.modes is not None or task.mirrors:
        raise InputError(f"{job.path}: adapting takes neither modes nor a mirror; run gpubpm solve")
    if job.layers:
        raise InputError(f"{job.path}: adapting makes no [[layers]]; anisotropic = true under [adapt] resolves walls")
    picture = settings.pop("plot", f"{job.path.stem}-convergence.png")
    check_outputs([picture], 1, ())
    settings |= {key: task.meshing[key] for key in ("backend", "seed") if key in task.meshing}
    with progress() as announce, Outputs(task.files) as outputs:
        domain = _solvable(job)
        size = with_rules(job.size(), job.rules, domain, "nodes" in task.meshing)
        if not arguments.resume and (size is not None or task.meshing.keys() & {"nodes", "metric"}):
            settings["start"] = run.generate(domain, size, **task.meshing)
        done = adaptation.solve(
            domain, exact=task.exact, resume=arguments.resume, progress=announce, **settings, **task.problem
        )
        save(done.plot(), check_target(picture), outputs)
        result, text = task.deliver(done.solution, outputs)
    shown: list[dict[str, float]] = [{name: row[name] for name in SHOWN if name in row} for row in done.history]
    return result | {
        "rounds": done.history,
        "written": [*result["written"], str(picture)],
    }, f"{formatted_table('round', shown)}\n{text}, {picture}"
