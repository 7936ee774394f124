"""`gpubpm doctor`: what is installed, whether each backend agrees with the reference, and how fast it steps."""

import platform
import time
import warnings
from argparse import Namespace
from dataclasses import replace
from importlib import metadata

import numpy as np
from scipy import sparse

from .. import __version__
from ..backends import BACKENDS, Backend, choose_backend
from ..backends.bvh import cloud_of, touching
from ..backends.crosscheck import CrossCheck
from ..errors import InputError, MeshWarning
from ..fem.solver import conjugate_gradients, hierarchy
from ..geometry import Disk, Rectangle, Solid
from ..geometry.normalisation import Normalisation
from ..hints import Json
from ..mesh import Mesh
from ..packing.bvh import windings
from ..packing.healing.winding import RAYS
from ..packing.measuring import measured
from ..packing.method import AnyPlan, AnyState, Packer, pack
from ..packing.options import Options
from ..packing.parts.plane import PlaneParts, cuts_for
from ..packing.plane import method as plane
from ..packing.plane import planning
from ..packing.plane.circles.dynamics import Swarm
from ..packing.plane.method import PlanePlan
from ..packing.plane.metric_planning import MetricPlanner
from ..packing.solid import method as solid
from ..packing.solid import planning as solid_planning
from ..packing.solid.finishing import FITTING
from ..packing.solid.layers.growing import with_layers
from ..packing.solid.stretched import rounds
from ..packing.solid.stretched.field import MetricField
from ..packing.solid.stretched.start import faces_of_start, volume_mesh_of
from ..packing.surface import method as surface
from ..packing.surface.planning import plan_for_size
from ..packing.surface.steps import anneal
from ..packing.timing import Clock
from ..run import generate
from ..sizing import Layers, Metric
from ..sizing.field import SizeField
from ..sizing.surface.cones import Cones
from ..sizing.surface.refinement import IN_SOLIDS, ON_SURFACES
from .results import Result

LIBRARIES = ("numpy", "scipy", "shapely", "pythoncdt", "pyamg", "h5py")
TIMED_BUBBLES = {"cuda": 2_000_000, "cpu": 100_000, "numpy": 5_000}


def doctor(arguments: Namespace) -> Result:
    versions = {
        "gpubpm": __version__,
        "Python": platform.python_version(),
        **{name: metadata.version(name) for name in LIBRARIES},
    }
    lines = [", ".join(f"{name} {version}" for name, version in versions.items()), platform.platform()]
    reports: dict[str, Json] = {}
    for name in BACKENDS:
        try:
            backend = choose_backend(name, device=arguments.device)
        except InputError as error:
            reports[name] = {"available": False, "reason": str(error)}
            lines.append(f"{name:<6} not available: {error}")
            continue
        reports[name] = found = _examine(backend)
        lines.append(f"{name:<6} {backend.describe()}")
        if "error" not in found:
            lines.append(
                f"{'':<6} a small mesh has mean q {found['q_mean']:.4f}; "
                f"{found['bubble_steps_per_second']:.2g} bubble-steps a second"
            )
        if found["mismatches"] or "error" in found:
            lines.append(
                f"{'':<6} MISMATCH with the reference: {', '.join(found['mismatches'])} {found.get('error', '')}"
            )
        elif name != "numpy":
            lines.append(f"{'':<6} {found['kernels_checked']} kernels agree with the reference")
    ok = not any(report.get("mismatches") or "error" in report for report in reports.values())
    return {"ok": ok, "versions": versions, "platform": lines[1], "backends": reports}, "\n".join(lines)


def _examine(backend: Backend) -> Json:
    checked = CrossCheck(backend)
    found = {"available": True, "device": backend.describe()}
    try:
        with backend.active():
            if backend.name != "numpy":
                exercise(checked)
            found["q_mean"] = _meshed(backend, planning.field_for_size(Disk(), 0.15, 0.25)).quality().q_mean
            found["bubble_steps_per_second"] = step_rate(backend, TIMED_BUBBLES[backend.name])
    except Exception as error:  # a broken backend can fail anywhere, and the report must still be printed
        found["error"] = f"{type(error).__name__}: {error}"
    return found | {"kernels_checked": len(checked.rows), "mismatches": checked.mismatches()}


def _meshed(backend: Backend, field: SizeField, start: str = "crystal") -> Mesh:
    return _packed(plane, backend, PlanePlan(field), Options(start=start))


def _packed(packer: Packer[AnyPlan, AnyState], backend: Backend, plan: AnyPlan, options: Options) -> Mesh:
    return pack(packer, packer.seed(backend, plan, options, Clock()), Clock())


def exercise(backend: CrossCheck) -> None:
    """Launch every kernel, with circles, in a part, with ellipses, on a surface and in a solid."""
    plate = Rectangle((0, 0), (2.03, 1.31)) - Disk((1.81, 0.37), 0.13)
    sloped = "0.027 + 0.006 * x * y + 0.2 * max(x - 1.7, 0) * (1 + y / 9)"
    field = planning.field_for_size(plate | Disk((1.85, 1.1), 0.11).named("pin"), sloped, 0.25)
    _meshed(backend, field)
    PlaneParts(backend, field, cuts_for(field, 2), Options()).seed_sites(0)
    measured(backend, _meshed(backend, planning.field_for_size(plate, "0.1 + 0.03 * x", 0.25), start="random"))
    planner = MetricPlanner(plate, None, Options(), lambda _: backend.inner)
    backend.launches.clear()  # the same kernels take another path for ellipses
    _meshed(backend, planner.field(Metric(("40 + 9 * y", "20 * x", "400")), None))
    plan = plan_for_size(backend.inner, _lopsided_block().body, "0.21 + 0.03 * x * y + 0.02 * z", ON_SURFACES)
    on_surface = surface.seed(backend, plan, Options(), Clock())
    anneal(on_surface.surface_mesh, heat=0.1)
    pack(surface, on_surface, Clock())
    _exercise_in_solid(backend)
    _exercise_ellipsoids(backend)
    matrix = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(900, 900), format="csr")
    conjugate_gradients(backend, hierarchy(matrix, None), np.ones(900), 1e-8, 50)


def _exercise_in_solid(backend: CrossCheck) -> None:
    """The twins of edits are slow, so those run on a mesh too small for a crystal to stay implicit in."""
    sloped = "0.1 + 0.012 * sin(x + 0.1) + 0.004 * y * z + 0.005 * (1 + r) ^ 0.7 - 0.05 * max(x + y + z - 3.6, 0)"
    for size, options in ((sloped, Options(finish=False)), (0.8, Options()), (0.62, Options(start="random"))):
        sizing = solid_planning.sizing_for(backend.inner, _lopsided_block().body, size, IN_SOLIDS)
        plan = solid_planning.plan_for(backend.inner, sizing, options)
        plan.field.probes = plan.field.probes.on(backend)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MeshWarning)  # of the cells that are left unfinished
            measured(backend, _packed(solid, backend, plan, options))
    walled = replace(plan.body, tags={"wall": np.arange(2)})
    layers = with_layers(backend, walled, plan.field.boundary, [Layers("wall", 0.013)])[1]
    layers.stacks.nodes(backend)
    points = np.random.default_rng(0).uniform(-1, 1, (300, 3))
    sizes = 0.3 + 0.1 * points[:, 0]
    windings(backend, plan.field.probes.bvh, points, RAYS[0])
    touching(backend, cloud_of(backend, points, sizes), points[:20], sizes[:20], 1.0)


def _exercise_ellipsoids(backend: CrossCheck) -> None:
    block = _lopsided_block()
    start = generate(block, 0.7)
    faces = faces_of_start(block.body, start)
    metric = Metric(("2 + x / 3", "0.4 + y / 7", 0.2, "3 + z * z", 0.5, "9 + x * y"))
    field = MetricField(metric, Normalisation.of(faces.body.surface.points), Cones.joined([], 1.0))
    volume_mesh = volume_mesh_of(backend, start, faces)
    field.apply_to(volume_mesh)
    backend.launches.clear()  # the same kernels take another path
    rounds.polish(volume_mesh, FITTING)


def _lopsided_block() -> Solid:
    """With no symmetry, so that few choices tie."""
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * (1.9, 1.3, 1.1) + 0.2 * np.sin(np.arange(24.0) ** 2).reshape(
        8, 3
    )
    quads = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
    return Solid(corners, np.r_[quads[:, :3], quads[:, [0, 2, 3]]])


def active_swarm(backend: Backend, bubbles: int) -> Swarm:
    field = planning.field_for_size(Disk(), planning.size_for(Disk(), bubbles), 0.25)
    state = plane.seed(backend, PlanePlan(field), Options(start="random"), Clock())
    swarm = Swarm(state.work, state.bubbles, 8)
    swarm.relax(20)
    swarm.list_neighbours()
    return swarm


def step_rate(backend: Backend, bubbles: int, steps: int = 20) -> float:
    """Bubble-steps a second of the force and step kernel alone, with every bubble active."""
    swarm = active_swarm(backend, bubbles)
    kernels = backend.kernels
    speeds = swarm.at_rest()
    spots = swarm.spots()
    moved = swarm.spots()
    times = []
    for _ in range(5):
        start = time.perf_counter()
        for _ in range(steps):
            kernels.force_and_step(swarm.active, swarm.lists, speeds, spots=spots, moved=moved)
        backend.download(speeds.velocity.reshape(-1)[:1])  # waits for a device
        times.append(time.perf_counter() - start)
    return swarm.count * steps / min(times)
