"""Files: `shapes/` reads geometry, `meshes/` reads and writes meshes, and `checkpoint.py` keeps runs."""

from .meshes import check_writable, read_mesh, write_mesh
from .shapes import read_domain
from .sizes import read_size

__all__ = ["check_writable", "read_domain", "read_mesh", "read_size", "write_mesh"]
