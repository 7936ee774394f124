"""Find the nodes at a body's fixed points."""

import numpy as np

from ..geometry.space.body import Body
from ..geometry.space.corners import ON_FACE
from ..mesh import Mesh
from .checking import refuse


def name_points(mesh: Mesh, body: Body) -> None:
    """A point on a crack or a contact names all the nodes there. On a surface, one inside the solid has none."""
    from scipy.spatial import cKDTree

    if not len(body.extras.fixed):
        return
    reach = 2 * ON_FACE * body.surface.extent + body.tolerance
    tree = cKDTree(mesh.points, balanced_tree=False, compact_nodes=False)
    distances = tree.query(body.extras.fixed)[0]
    if mesh.is_solid and distances.max() > reach:
        refuse("a fixed point is no node", body.extras.fixed[distances.argmax()])
    for name, points in body.extras.points.items():
        distances, nearest = tree.query(points)
        is_node = distances <= reach
        found = tree.query_ball_point(mesh.points[nearest[is_node]], 0.0, return_sorted=True)
        for point, nodes in zip(points[is_node], found, strict=True):
            mesh.points[nodes] = point  # normalising cost the last bit
        if is_node.any():
            mesh.point_tags[name] = np.concatenate(found).astype(np.int64)
