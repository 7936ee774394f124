"""Put a scene, our script and plotly.js into one HTML file. Names go in as JSON, and are only ever shown as text."""

import base64
import html
import json
import zlib
from collections.abc import Callable, Iterator
from importlib import resources
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, optional_module
from ..files import Outputs
from .scene import Scene

MOST_CELLS = 20_000_000  # a browser holds no longer text than their arrays would make
MOST_IN_NOTEBOOKS = 500_000  # cells: a larger mesh shows as a picture, which keeps the notebook small
NOTEBOOK_HEIGHT = 560  # pixels
_TYPES = {"f": "<f4", "i": "<i4", "u": "u1", "b": "u1"}


def require_plotly() -> None:
    optional_module("plotly", "html")


def add_page(outputs: Outputs, scene: Scene, path: Path) -> None:
    require_plotly()
    if len(scene.arrays["region"]) > MOST_CELLS:
        raise InputError(f"cannot write {path}: a page holds at most {MOST_CELLS:,} cells; open a .h5 file in ParaView")
    with outputs.open(path) as file:
        file.writelines(piece.encode() for piece in _pieces(scene, path.stem))


def notebook_html(make_scene: Callable[[], Scene], cells: int) -> str | None:
    """None if the page would be too large, or its extra is not installed."""
    if cells > MOST_IN_NOTEBOOKS or find_spec("plotly") is None:
        return None
    page = html.escape("".join(_pieces(make_scene(), "")))
    return f'<iframe sandbox="allow-scripts" width="100%" height="{NOTEBOOK_HEIGHT}" srcdoc="{page}"></iframe>'


def _pieces(scene: Scene, title: str) -> Iterator[str]:
    own = resources.files(__package__)
    yield (own / "viewer.html").read_text(encoding="utf-8")
    facts = json.dumps(scene.facts | {"title": title}).replace("<", "\\u003c")
    yield f'<script type="application/json" id="facts">{facts}</script>\n'
    for name, array in scene.arrays.items():
        kind = _TYPES[array.dtype.kind]
        yield f'<script type="application/octet-stream" data-name="{name}" data-type="{kind[-2:]}">'
        yield base64.b64encode(_packed(array.astype(kind))).decode()
        yield "</script>\n"
    for script in (
        resources.files("plotly") / "package_data" / "plotly.min.js",
        own / "geometry.js",
        own / "viewer.js",
    ):
        yield f"<script>{script.read_text(encoding='utf-8')}</script>\n"
    yield "</body>\n</html>\n"


def _packed(array: Array) -> bytes:
    """First bytes, then second bytes, and so on: those deflate to half of what whole numbers do."""
    planes = np.ascontiguousarray(array).reshape(-1, 1).view(np.uint8).T
    return zlib.compress(planes.tobytes(), 1)
