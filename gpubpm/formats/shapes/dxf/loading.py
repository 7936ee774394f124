"""Open a DXF file in any encoding, as scripts write it too."""

import io
import itertools
import logging
import re
from pathlib import Path
from typing import Any

from ....errors import optional_module
from ...text import decode, wide_encoding

_SUBCLASSES = {"LWPOLYLINE": "AcDbPolyline", "ELLIPSE": "AcDbEllipse", "SPLINE": "AcDbSpline", "HATCH": "AcDbHatch"}
_COMMON_CODES = {"5", "6", "8", "48", "60", "62", "67", "330", "370"}


def load(path: Path) -> Any:
    ezdxf = optional_module("ezdxf", "cad")
    logging.getLogger("ezdxf").setLevel(logging.ERROR)
    data = path.read_bytes()
    if data.startswith(b"AutoCAD Binary DXF"):
        return ezdxf.readfile(path)
    text = decode(data)
    if not wide_encoding(data) and text.encode(errors="replace") != data.removeprefix(b"\xef\xbb\xbf"):
        page = text.partition("$DWGCODEPAGE")[2].split()[1:2]
        text = decode(data, ezdxf.tools.codepage.toencoding(page[0]) if page else "cp1252")
    text = re.sub(r"(?<![ \t])[ \t]*\r*\n", "\n", text).lstrip("\r\n\ufeff")
    document = ezdxf.read(io.StringIO(text if "AcDbEntity" in text else _with_subclasses(text), newline=None))
    if "$INSUNITS" not in text:  # ezdxf would make up a header in metres
        document.header["$INSUNITS"] = 0
    return document


def _with_subclasses(text: str) -> str:
    """Scripts write newer entities in the old style, with no subclass markers, and CAD programs take them."""
    lines = text.replace("\r", "\n").split("\n")
    tags = [(code.strip(), value) for code, value in zip(lines[::2], lines[1::2], strict=False)]
    starts = [k for k, (code, _) in enumerate(tags) if code == "0"]
    mended = list[tuple[str, str]]()
    for start, end in itertools.pairwise([*starts, len(tags)]):
        head, *body = tags[start:end]
        if (subclass := _SUBCLASSES.get(head[1].strip())) and all(code != "100" for code, _ in body):
            common, own = ([tag for tag in body if (tag[0] in _COMMON_CODES) == wanted] for wanted in (True, False))
            body = [("100", "AcDbEntity"), *common, ("100", subclass), *own]
        mended += [head, *body]
    if len(mended) > len(tags):  # in a file of the old version, ezdxf would not look at the markers
        mended = [(code, "AC1015" if value.strip() == "AC1009" else value) for code, value in mended]
        if "$ACADVER" not in text:
            version = [("9", "$ACADVER"), ("1", "AC1015")]
            at = next((k + 1 for k, (code, value) in enumerate(mended) if (code, value.strip()) == ("2", "HEADER")), 0)
            mended[at:at] = version if at else [("0", "SECTION"), ("2", "HEADER"), *version, ("0", "ENDSEC")]
    return "".join(f"{code}\n{value}\n" for code, value in mended)
