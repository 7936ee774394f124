"""Expand a layout's blocks, and say which of its curves a CAD program shows as edges."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array
from ....errors import InputError
from .entities import FILLS, Path, paths_of

MAX_DEPTH = 50  # of blocks within blocks
MAX_ENTITIES = 1_000_000  # once blocks are expanded
# Line types that draughtsmen keep for what is not an edge. ISO's from 4 on are chain lines.
_GUIDE_LINES = re.compile(r"CENTER|DASHDOT|PHANTOM|HIDDEN|ACAD_ISO(0[4-9]|1\d)", re.IGNORECASE)
_DASH_LENGTH = 49  # a group code


class Drawn(NamedTuple):
    kind: str
    layer: str
    pieces: Array
    closed: bool
    unseen: str | None  # why it is no edge

    @property
    def filled(self) -> bool:
        return self.kind in FILLS


class _Insert(NamedTuple):
    """What a block's entities inherit."""

    matrix: Array = np.eye(4)  # on rows (x, y, z, 1)
    layer: str = "0"
    line_type: str = "CONTINUOUS"
    hidden: bool = False


class Layout:
    def __init__(self, document: Any, entities: Iterable[Any]) -> None:
        self.document, self.drawn, self.skipped = document, list[Drawn](), Counter[str]()
        self._paths: dict[Any, list[Path] | None] = {}
        if self._expanded_count(entities, {}, 0) > MAX_ENTITIES:
            raise InputError(f"its blocks expand to more than {MAX_ENTITIES:,} entities, which is the limit")
        self._add(entities, _Insert())

    def shows(self, drawn: Drawn) -> bool:
        self.skipped.update([drawn.unseen] if drawn.unseen else [])
        return drawn.unseen is None

    def tally(self) -> str:
        return ", ".join(f"{count} {kind}" for kind, count in self.skipped.items())

    def _expanded_count(self, entities: Iterable[Any], known: dict[str, int], depth: int) -> int:
        if depth > MAX_DEPTH:
            raise InputError(f"blocks are nested more than {MAX_DEPTH} deep, which is the limit")
        count = 0
        for entity in entities:
            count += 1
            if entity.dxftype() == "INSERT":
                if (name := entity.dxf.name) not in known:
                    known[name] = self._expanded_count(self.document.blocks.get(name) or (), known, depth + 1)
                count += entity.mcount * (known[name] + 1)
        return count

    def _add(self, entities: Iterable[Any], outer: _Insert) -> None:
        for entity in entities:
            kind = entity.dxftype()
            if kind != "INSERT" and entity not in self._paths:
                self._paths[entity] = paths_of(entity)
            if kind != "INSERT" and self._paths[entity] is None:
                self.skipped[kind] += 1
                continue
            own, switched_off = self._resolved(entity, outer)
            if kind == "INSERT":
                self._add_block(entity, own)
                continue
            guide = kind not in FILLS and self._is_guide(own.line_type)
            unseen = "hidden" if own.hidden or switched_off else "centre or hidden lines" if guide else None
            for pieces, closed in self._paths[entity] or ():
                placed = np.dstack([pieces[..., :2] @ own.matrix[:2, :2] + own.matrix[3, :2], pieces[..., 2]])
                self.drawn.append(Drawn(kind, own.layer, placed, closed, unseen))

    def _resolved(self, entity: Any, outer: _Insert) -> tuple[_Insert, bool]:
        """A frozen layer hides all of a block. One that is switched off hides only what lies on it."""
        from ezdxf.lldxf.encoding import decode_dxf_unicode

        layer = outer.layer if entity.dxf.layer == "0" else decode_dxf_unicode(entity.dxf.layer)
        entry = (
            entity.dxf.layer if self.document.layers.has_entry(entity.dxf.layer) and entity.dxf.layer != "0" else layer
        )
        table = self.document.layers.get(entry) if self.document.layers.has_entry(entry) else None
        inherited = {"BYBLOCK": outer.line_type, "BYLAYER": "CONTINUOUS" if table is None else table.dxf.linetype}
        line_type = inherited.get(entity.dxf.linetype.upper(), entity.dxf.linetype)
        hidden = outer.hidden or bool(entity.dxf.invisible) or (table is not None and table.is_frozen())
        switched_off = layer.lower() == "defpoints" or (table is not None and table.is_off())
        return _Insert(outer.matrix, layer, line_type, hidden), switched_off

    def _add_block(self, insert: Any, own: _Insert) -> None:
        block = self.document.blocks.get(insert.dxf.name)
        if block is None or (block.block.is_xref and not len(block)):
            missing = "block that is not defined" if block is None else "external reference (xref)"
            name = insert.dxf.name if block is None else block.block.dxf.xref_path or block.name
            self.skipped.update([] if own.hidden else [f"{missing}, {name!r}"])
            return
        for copy in insert.multi_insert() if insert.mcount > 1 else [insert]:
            self._add(block, own._replace(matrix=np.array(list(copy.matrix44().rows())) @ own.matrix))

    def _is_guide(self, line_type: str) -> bool:
        """By its name, or by a pattern of long and short dashes."""
        if _GUIDE_LINES.match(line_type) or not self.document.linetypes.has_entry(line_type):
            return bool(_GUIDE_LINES.match(line_type))
        tags = self.document.linetypes.get(line_type).pattern_tags.tags
        return len({tag.value for tag in tags if tag.code == _DASH_LENGTH and tag.value >= 0}) > 1
