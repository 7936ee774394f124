"""Real lengths, for drawings that state their units."""

from ...errors import one_of, warn

METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}


def scale_to(asked: str | None, metres: float | None, assumed: float | None = None) -> float:
    """The factor on a drawing's numbers. One of its units is `metres` long if it says so, and else `assumed`."""
    if asked is None:
        if metres is not None:
            warn(f"lengths are in the drawing's own units, of {1e3 * metres:.6g} mm each; --units mm gives real ones")
        return 1.0
    one_of(asked, "units", METRES)
    if metres is None:
        metres = assumed or METRES[asked]
        warn(f"the drawing does not state its units, so each is taken as {1e3 * metres:.6g} mm")
    return float(f"{metres / METRES[asked]:.15g}")
