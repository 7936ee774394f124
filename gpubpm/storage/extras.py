"""What was stated of a body beside its faces' tags, in HDF5."""

import numpy as np

from ..arrays import Array
from ..geometry.motion import Motion
from ..geometry.space.extras import Extras, Period, Segments
from .hdf5 import Datasets, Reader

GROUP = "body/extras"


def extras_tree(extras: Extras) -> Datasets:
    """Names are listed apart, and each one's arrays are stored under its place in the list."""
    names = {
        "points": list(extras.points),
        "edges": list(extras.edges),
        "cracks": list(extras.cracks),
        "periods": [[period.source, period.copy, period.tolerance] for period in extras.periods],
        "kept": list(extras.kept),
        "picked": list(extras.picked),
        "separate": extras.is_separate,
        "far_field": extras.far_field,
        "voxel": extras.voxel,
        "slack": extras.slack,
    }
    if not any(names.values()) and not len(extras.fixed):
        return {}
    tree: Datasets = {"names": names, "fixed": extras.fixed}
    tree |= {f"points/{k}": points for k, points in enumerate(extras.points.values())}
    tree |= {f"edges/{k}": np.c_[ends.reshape(-1, 6), slack] for k, (ends, slack) in enumerate(extras.edges.values())}
    tree |= {f"cracks/{k}": sheet.reshape(-1, 9) for k, sheet in enumerate(extras.cracks.values())}
    tree |= {f"periods/{k}": np.vstack(period.motion) for k, period in enumerate(extras.periods)}
    return {f"{GROUP}/{name}": value for name, value in tree.items()}


def load_extras(reader: Reader) -> Extras:
    if GROUP not in reader:
        return Extras()
    names = reader.json(f"{GROUP}/names")

    def arrays(kind: str, width: int) -> dict[str, Array]:
        return {
            str(name): reader.array(f"{GROUP}/{kind}/{k}", "f", (None, width)) for k, name in enumerate(names[kind])
        }

    periods = []
    for k, (source, copy, tolerance) in enumerate(names["periods"]):
        rows = reader.array(f"{GROUP}/periods/{k}", "f", (5, 3))
        periods.append(Period(str(source), str(copy), Motion(rows[0], rows[1:4], rows[4]), float(tolerance)))
    return Extras(
        reader.array(f"{GROUP}/fixed", "f", (None, 3)),
        arrays("points", 3),
        {name: Segments(rows[:, :6].reshape(-1, 2, 3), rows[:, 6]) for name, rows in arrays("edges", 7).items()},
        {name: rows.reshape(-1, 3, 3) for name, rows in arrays("cracks", 9).items()},
        tuple(periods),
        tuple(map(str, names["kept"])),
        tuple(map(str, names["picked"])),
        bool(names["separate"]),
        bool(names["far_field"]),
        float(names["voxel"]),
        float(names["slack"]),
    )
