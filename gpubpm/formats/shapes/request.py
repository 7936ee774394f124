"""What the user asked of a file. An option that no reader takes up is an error, never ignored."""

import difflib
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ...geometry import OUTSIDE, Domain
from ...geometry.plane.arrangement import Arrangement
from ...geometry.plane.domain import changed, fill, in_place_of, sketch_of
from ...hints import Json


class ReadRequest:
    def __init__(
        self, select: Mapping[str, object] | None, repair: bool, tolerance: float | None = None, **options: object
    ) -> None:
        if select is not None and not isinstance(select, Mapping):
            raise InputError(f'select must map keys to values, as in {{"name": "Lake Superior"}}, not {select!r}')
        self.repair = repair
        self.tolerance = tolerance
        self._options: Json = {"select": dict(select or {}) or None, **options}

    @property
    def selects(self) -> bool:
        return bool(self._options.get("select"))

    def take(self, option: str) -> Any:
        return self._options.pop(option, None)

    def take_selection(self, key: str) -> Any:
        return (self._options.get("select") or {}).pop(key, None)

    def chosen(self, properties: Sequence[Mapping[str, object]]) -> list[int]:
        """The numbers of the items that the selection matches."""
        rows = list(range(len(properties)))
        keys = list(dict.fromkeys(key for item in properties for key in item))
        for asked, wanted in (self.take("select") or {}).items():
            key = (
                asked
                if asked in keys
                else next((key for key in keys if _plain(key).lower() == _plain(asked).lower()), None)
            )
            if key is None:
                raise InputError(f"cannot select by {asked!r}; the keys are {listing(keys, 60)}")
            values = {row: _plain(properties[row][key]) for row in rows if properties[row].get(key) is not None}
            found = set()
            for value in map(_plain, wanted if isinstance(wanted, list | tuple | set) else [wanted]):
                if value not in values.values():
                    there = sorted(set(values.values()))
                    near = difflib.get_close_matches(value, there)
                    raise InputError(
                        f"nothing has {key} = {value!r}; the values are {listing(dict.fromkeys(near + there))}"
                    )
                found |= {row for row in values if values[row] == value}
            rows = sorted(found)
        return rows

    def finish(self, domain: Domain) -> Domain:
        if self._options.get("select"):
            kept = self.chosen([{"region": name} for name in domain.regions])
            plan = Arrangement(sketch_of(domain))
            region = domain.faces.region_at(plan.inner_points())
            chosen = fill(plan, np.where(np.isin(region, kept), region, OUTSIDE), domain.regions)
            domain = changed(in_place_of(chosen, domain), default_size=domain.default_size, periods=())
        self.check_all_taken()
        return domain

    def check_all_taken(self) -> None:
        for option, value in self._options.items():
            if value:
                raise InputError(f"the option {option} does not apply to this kind of file")


def _plain(value: object) -> str:
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    return str(value).lower() if isinstance(value, bool) else unicodedata.normalize("NFC", str(value)).strip()
