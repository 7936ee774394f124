"""Draw the pictures of the docs: each command of the gallery, the tutorial, the page of `inspect`, and wall layers."""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from pages import DOCS, code_blocks
from PIL import Image

import gpubpm
from gpubpm.cli import main
from gpubpm.sizing import Distance, Layers


def draw_layers() -> None:
    wing = gpubpm.read_domain(DOCS.parent / "examples" / "wing.dat")
    mesh = gpubpm.generate(wing, [Distance("airfoil", 0.003, 0.12), Layers("airfoil", 1e-4)])
    figure = Figure(figsize=(8, 5.6))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.19, 0.11), ylim=(-0.11, 0.1))
    axes.triplot(*mesh.points.T, mesh.cells, linewidth=0.3, color="black")
    axes.set_axis_off()
    figure.savefig(DOCS / "images" / "layers.png")


def draw_tutorial() -> None:
    names: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(DOCS.parent / "examples", "examples")
        for language, block in code_blocks(DOCS / "tutorial.md"):
            if language == "python":
                exec(block, names)
            elif language == "sh":
                for line in block.splitlines():
                    main(shlex.split(line, comments=True)[1:])
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "images")


if __name__ == "__main__":
    draw_layers()
    draw_tutorial()
    with tempfile.TemporaryDirectory() as folder:
        commands = re.findall(r"^gpubpm (.*)", (DOCS / "gallery.md").read_text(encoding="utf-8"), re.MULTILINE)
        commands += [f"mesh examples/bracket.svg --nodes 900 --start random --checkpoint {folder}/run.h5"]
        commands += [f"inspect {folder}/run.h5 --plot docs/images/inspect.png"]
        status = max(main(shlex.split(command)) for command in commands)
    for picture in (DOCS / "images").glob("*.png"):  # a palette makes them a quarter of the size
        Image.open(picture).convert("RGB").quantize(256).save(picture, optimize=True)
    raise SystemExit(status)
