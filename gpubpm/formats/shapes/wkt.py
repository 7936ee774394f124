"""Well-known text: one geometry, or several in a row."""

import re
from pathlib import Path

import numpy as np
import shapely

from ...errors import InputError
from ...geometry import Domain
from ..text import check_nesting, read_text
from .features import from_features
from .request import ReadRequest


def read(path: Path, request: ReadRequest) -> Domain:
    text = re.sub(r"(#|--|//).*", "", read_text(path)).replace("\xa0", " ")
    check_nesting(text)
    srid = re.search(r"SRID=(\d+);", text, re.IGNORECASE)
    text = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", re.sub(r"(?i)SRID=\d+;", "", text))
    geometries = []
    start = 0
    depth = 0
    ends = []
    for bracket in re.finditer(r"[()]", text):
        depth += 1 if bracket[0] == "(" else -1
        if not depth:
            ends.append(bracket.end())
    for end in [*ends, len(text)]:
        part = text[start:end].strip(' \t\n;,"')
        if part:
            line = text.count("\n", 0, end) + 1
            try:
                with np.errstate(invalid="ignore"):
                    geometry = shapely.from_wkt(part, on_invalid="fix")  # closes rings
                    geometries.append(shapely.from_wkt(part) if geometry is None else geometry)
            except (shapely.errors.ShapelyError, NotImplementedError) as error:
                raise InputError(f"line {line}: not valid WKT, or cut off ({str(error).strip()[:200]})") from None
        start = end
    crs = srid and ("OGC:CRS84" if srid[1] == "4326" else f"EPSG:{srid[1]}" if int(srid[1]) else None)
    return from_features([{}] * len(geometries), geometries.__getitem__, request, crs)
