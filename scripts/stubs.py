"""Write the type stubs of the kernels and of their constants, from the kernels' source."""

from pathlib import Path

from gpubpm.backends import source

FOLDER = Path(source.__file__).parent
NOTE = "# Written by scripts/stubs.py.\n"
# A macro: the argument's name, and its class.
BUNDLES = {
    "VOLUME_MESH": ("volume_mesh", "VolumeMeshArrays"),
    "CRYSTAL": ("crystal", "Crystal"),
    "PROGRAM": ("program", "Program"),
    "OBJECTIVE": ("objective", "Objective"),
    "BUBBLE": ("bubbles", "Bubbles"),
    "OUT": ("out", "Bubbles"),
    "FIELD": ("field", "BackgroundMesh"),
    "CURVE": ("curves", "Curves"),
    "HASH": ("table", "Hash"),
    "LIST": ("lists", "Lists"),
    "SPEED": ("speeds", "Speeds"),
    "CORNER_TABLE": ("corner_table", "CornerTable"),
    "WEIGHT": ("weights", "Weights"),
    "GOAL": ("goals", "Goals"),
    "LIMIT": ("limits", "Limits"),
    "MAP": ("maps", "Maps"),
    "PIECE": ("pieces", "Pieces"),
    "RUN": ("runs", "Runs"),
    "WINDOW": ("window", "Window"),
    "MATRIX": ("matrix", "Matrix"),
    "BVH": ("bvh", "Bvh"),
    "CLOUD": ("cloud", "Cloud"),
    "SURFACE_MESH": ("surface_mesh", "SurfaceMeshArrays"),
    "RULE": ("rules", "Rules"),
    "WALL": ("wall", "Wall"),
    "STACKS": ("stacks", "Stacks"),
}


def _method(name: str, signature: source.Signature) -> str:
    bundles = [": ".join(BUNDLES[macro]) for macro in signature.bundles]
    named = [
        f"{each.name}: {'DeviceArray' if each.is_array else 'int' if each.dtype.kind == 'i' else 'float'}"
        for each in signature.parameters
        if each.bundle is None
    ]
    arguments = ["self", "span: Span", *bundles, "/", *["*"] * bool(named), *named]
    return f"    def {name}({', '.join(arguments)}) -> None: ...\n"


def stubs() -> dict[str, str]:
    classes = sorted({"DeviceArray", "Span", *(kind for _, kind in BUNDLES.values())})
    kernels = f"from collections.abc import Callable\n\nfrom .bundles import {', '.join(classes)}\n\nclass Kernels:\n"
    kernels += "    def __init__(self, run: Callable[..., None]) -> None: ...\n"
    kernels += "".join(_method(*item) for item in source.signatures().items())
    constants = "".join(f"{name}: {type(value).__name__}\n" for name, value in source.shared_constants().items())
    return {"kernels.pyi": f"{NOTE}# ruff: noqa: E501, I001\n# fmt: off\n{kernels}", "constants.pyi": NOTE + constants}


if __name__ == "__main__":
    for name, text in stubs().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
