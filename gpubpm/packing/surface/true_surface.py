"""What a surface mesh remembers of its body, so that midnodes can be put on the true faces when they are asked for."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, norm
from ...backends import choose_backend
from ...geometry.space.body import Body
from ...mesh.topology import Edges
from .trees import Frame, feet, tree_of


@dataclass(frozen=True)
class TrueSurface:
    body: Body
    patch: Array  # of each triangle
    creases: Array  # (k, 2) nodes
    curve: Array  # of each crease

    def middles(self, points: Array, edges: Edges) -> Array:
        sheet, backend, ends = self.body.sheet, choose_backend("auto"), edges.nodes
        frame, owner = Frame.of(sheet.points), self.patch[edges.sides[:, 0] // 3]
        owner[edges.index(self.creases)] = len(sheet.group) + self.curve
        start, end = frame.local(points)[ends.T]
        tree = tree_of(backend, frame.local(sheet.points), sheet.items, sheet.owners)
        landed, item = feet(backend, tree, (start + end) / 2, owner, norm(end - start))
        return self.body.on_true_faces(frame.world(landed), np.asarray(item))
