"""Triangles in the plane. `method.py` has the steps."""
