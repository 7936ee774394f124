"""The solution of a problem of elasticity: displacements, recovered stresses, reactions and error estimates."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, norm
from ...errors import InputError, listing
from ...files import Outputs
from ...hints import Json, PathLike
from ...mesh import Mesh
from ...writing import add_solution
from ..evaluation import evaluated
from ..recovery import recover
from ..space import Space
from .material import Material, von_mises_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By degree. Fitting a patch is superconvergent, but for P2 it spans so many cells that it flattens a fillet's peak.
RECOVERY = {1: "ppr", 2: "average"}


class Recovered(NamedTuple):
    """In the cells of one material."""

    cells: Array
    points: Array
    stresses: Array  # (k, 3, 3), with the stress across a plane
    von_mises: Array


class Errors(NamedTuple):
    """Estimates for each cell."""

    stress: Array  # the root mean square of the error, in the measure of von Mises's
    energy: Array  # the square of the error in the energy norm
    stored: float  # the square of the solution's own energy norm


def padded(values: Array) -> Array:
    """Vectors or tensors in the plane, as in space."""
    return np.pad(values, [(0, 0)] + [(0, 3 - values.shape[1])] * (values.ndim - 1))


class Deformation:
    """values: the (n, d) displacements at `points`, which are the mesh's nodes and then, for P2, its midnodes.

    report: the backend, the solver that was used, its iterations and its relative residual.
    material_of: for each cell, the first region that has its material.
    """

    def __init__(
        self,
        mesh: Mesh,
        space: Space,
        material: Material,
        values: Array,
        reactions: dict[str, Array],
        report: Json,
    ) -> None:
        self.mesh = mesh
        self.values = values
        self.report = report
        self.degree = space.degree
        self.points = space.points
        self._space = space
        self._material = material
        self.material_of = material.kinds[mesh.labels.region_of]
        self._reactions = reactions
        self._recovered: dict[str, list[Recovered]] = {}

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Array:
        """The displacements at points inside the mesh."""
        return evaluated(self.mesh, self._space, self.values, x, y, z)

    def stress(self, method: str | None = None) -> Array:
        """(n, d, d), recovered at `points` by "ppr", "zz" or "average". Between materials, it is the higher side's.

        By default P1 takes the first method, and P2 the last.
        """
        dimension = self.mesh.dimension
        return self._at_points(method)[0][:, :dimension, :dimension]

    def von_mises(self, method: str | None = None) -> Array:
        """(n): of that stress, and in plane strain of the stress across the plane too."""
        return self._at_points(method)[1]

    def reaction(self, tag: str) -> Array:
        """(d): the total force with which a support holds the body."""
        if tag not in self._reactions:
            raise InputError(
                f"{tag!r} is no support, so it has no reaction; the supports are {listing(self._reactions)}"
            )
        return self._reactions[tag].copy()

    def estimate(self) -> Array:
        """Each cell's estimated error in the energy norm, as a share of the whole solution's norm."""
        errors = self.errors()
        return np.sqrt(errors.energy / max(errors.stored, 1e-300))

    def _at_points(self, method: str | None = None) -> tuple[Array, Array]:
        stresses = np.zeros((len(self.points), 3, 3))
        von_mises = np.zeros(len(self.points))
        for part in self._by_material(method):
            is_higher = part.von_mises >= von_mises[part.points]
            stresses[part.points[is_higher]] = part.stresses[is_higher]
            von_mises[part.points[is_higher]] = part.von_mises[is_higher]
        return stresses, von_mises

    def _by_material(self, method: str | None = None) -> list[Recovered]:
        method = RECOVERY[self.degree] if method is None else method
        if method not in self._recovered:
            self._recovered[method] = list(self._recover(method))
        return self._recovered[method]

    def _recover(self, method: str) -> Iterator[Recovered]:
        material = self._material
        for region in np.unique(self.material_of):
            cells = np.flatnonzero(self.material_of == region)
            space, used = self._space.part(cells)
            lame = material.at(space.points, region)
            stresses = padded(lame.stresses(recover(space, self.values[used], method)))
            stresses[:, 2, 2] += material.across_plane(stresses, lame)
            yield Recovered(cells, used, stresses, von_mises_of(stresses))

    def fields(self) -> dict[str, Array]:
        """What `write` stores, by name. Vectors have 3 components and tensors 9, as ParaView wants them."""
        stresses, von_mises = self._at_points()
        return {"von_mises": von_mises, "displacement": padded(self.values), "stress": stresses.reshape(-1, 9)}

    def write(self, path: PathLike) -> None:
        """Write the mesh with the displacement, the stress and von Mises's; or a page or picture of it, deformed."""
        with Outputs() as outputs:
            add_solution(outputs, self.mesh, self.fields(), path)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the deformed shape by von Mises's stress. Returns the figure, and saves it if given a path."""
        from ...plot import plot_fields

        return plot_fields(self.mesh, self.fields(), path)

    def __repr__(self) -> str:
        largest = norm(self.values).max()
        return f"<Deformation: P{self.degree}, {self.values.size:,} unknowns, displacements up to {largest:.6g}>"

    def _repr_html_(self) -> str | None:
        from ...viewer import notebook_html, scene_of_mesh

        if not self.mesh.is_solid:
            return None
        return notebook_html(lambda: scene_of_mesh(self.mesh, None, self.fields()), len(self.mesh.cells))

    def _repr_png_(self) -> bytes:
        from ...plot import png_bytes

        return png_bytes(self.plot())

    def errors(self) -> Errors:
        """For each cell: the error in stress, and the square of that in energy; then twice the strain energy.

        They are estimated by how far each cell's own stress lies from the recovered one.
        """
        material = self._material
        dimension = self.mesh.dimension
        errors = Errors(np.zeros(len(self.mesh.cells)), np.zeros(len(self.mesh.cells)), 0.0)
        stored = 0.0
        smooth = np.zeros((len(self.points), dimension**2))
        for part in self._by_material():
            smooth[part.points] = part.stresses[:, :dimension, :dimension].reshape(-1, dimension**2)
            for block in self._space.blocks(self.degree + 1, part.cells):
                lame = material.in_cells(block)
                own = lame.stresses(block.vector_gradients(self.values))
                gaps = (block.basis @ smooth[block.dofs]).reshape(own.shape) - own
                squares = (block.weights * von_mises_of(gaps) ** 2).sum(axis=1)
                errors.stress[block.cells] = np.sqrt(squares / block.weights.sum(axis=1))
                errors.energy[block.cells] = (block.weights * lame.work(gaps)).sum(axis=1)
                stored += float((block.weights * lame.work(own)).sum())
        return errors._replace(stored=stored)
