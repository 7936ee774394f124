"""Make and save figures."""

import io
from pathlib import Path
from typing import cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..files import PICTURES, Outputs, check_target
from ..hints import PathLike

DPI = 150


class Picture(Figure):
    """A figure that Jupyter shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png_bytes(self)


def new_figure(width: float, height: float) -> Figure:
    return Picture(figsize=(width, height), dpi=DPI, layout="compressed")


def png_bytes(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def save(figure: Figure, path: Path, outputs: Outputs, kind: str | None = None) -> None:
    import matplotlib

    kind = kind or path.suffix.lower()
    if kind not in PICTURES:
        raise InputError(f"cannot write {path}: pictures are {' '.join(PICTURES)}")
    undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(kind)
    with outputs.open(path) as file, matplotlib.rc_context({"svg.hashsalt": "gpubpm"}):
        figure.savefig(file, format=kind[1:], metadata=undated)


def finished(axes: Axes, path: PathLike | None) -> Figure:
    """The whole figure that holds the axes, saved if there is a path."""
    figure = cast(Figure, axes.figure.figure)
    if path is not None:
        with Outputs() as outputs:
            save(figure, check_target(path), outputs)
    return figure
