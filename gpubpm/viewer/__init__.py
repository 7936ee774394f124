"""One HTML file that shows a shape, a mesh or a solution, and works offline. plotly.js draws it."""

from .page import add_page, notebook_html, require_plotly
from .scene import Scene, scene_of_body, scene_of_mesh

__all__ = ["Scene", "add_page", "notebook_html", "require_plotly", "scene_of_body", "scene_of_mesh"]
