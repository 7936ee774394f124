"""PLY, binary or text, through trimesh."""

import io
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import parsing
from ..text import read_text, wide_encoding
from .facets import Facets


def read(path: Path) -> Facets:
    from trimesh.exchange.ply import load_ply

    data = path.read_bytes()
    if wide_encoding(data) or re.search(rb"format\s+ascii", data[:4096]):
        data = _whole_text(read_text(path)).encode()
    with parsing("PLY"):
        found = load_ply(io.BytesIO(data), fix_texture=False, skip_materials=True)
    faces = found.get("faces")
    return Facets.of(found.get("vertices", np.zeros((0, 3))), [] if faces is None else np.asarray(faces, int))


def _whole_text(text: str) -> str:
    """trimesh takes a text file that is cut off, and reads float as float32."""
    header, end, body = text.partition("end_header")
    rows = [row for row in body.split("\n") if row.strip()]
    promised = sum(map(int, re.findall(r"(?m)^element\s+\S+\s+(\d{1,18})", header)))
    if not end or len(rows) < promised:
        raise InputError(f"the file is cut off: it promises {promised:,} rows, and holds {len(rows):,}")
    header = re.sub(r"(?m)^property\s+float(32)?\s", "property double ", header)
    return "\n".join([*(row for row in header.split("\n") if row.strip()), end, *rows, ""])
