"""The names that the first release had here. `gpubpm` has the readers too."""

from .mesh import Mesh
from .reading import read_domain, read_mesh, read_size
from .writing import check_writable

write_mesh = Mesh.write

__all__ = ["check_writable", "read_domain", "read_mesh", "read_size", "write_mesh"]
