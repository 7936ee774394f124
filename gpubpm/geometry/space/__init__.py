"""Solids and their surfaces: triangles in patches, with the true faces beside them where they are known."""
