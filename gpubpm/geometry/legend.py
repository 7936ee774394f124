"""What goes with the names of tags, regions and points: their numbers, and which tag wins an edge."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Literal, TypeVar

from ..errors import InputError, listing, whole

Value = TypeVar("Value")
Kind = Literal["tag", "region", "point"]
KINDS: tuple[Kind, ...] = ("tag", "region", "point")
AUTOMATIC = -1  # the rank of a tag that nobody asked for; a file's tags have 0, and the user's count up from 1
UNSEEN = -2  # that of an automatic tag whose faces all have another one, which formats with one tag to a face show
LARGEST_NUMBER = 2**31 - 1


@dataclass(frozen=True)
class Legend:
    numbers: Mapping[tuple[Kind, str], int] = field(default_factory=dict)
    ranks: Mapping[str, int] = field(default_factory=dict)

    def number(self, kind: Kind, name: str) -> int | None:
        """The number that was given, or that the name itself is."""
        if (kind, name) in self.numbers:
            return self.numbers[kind, name]
        digits = name.removeprefix("-")
        is_number = digits.isascii() and digits.isdecimal() and len(digits) <= 10 and name == str(int(name))
        return int(name) if is_number and int(digits) <= LARGEST_NUMBER else None

    def rank(self, tag: str) -> int:
        return self.ranks.get(tag, 0)

    def with_latest(self, *tags: str) -> "Legend":
        latest = max([0, *self.ranks.values()]) + 1
        return replace(self, ranks={**self.ranks, **dict.fromkeys(tags, latest)})

    def with_automatic(self, tags: Iterable[str]) -> "Legend":
        return replace(self, ranks={**self.ranks, **dict.fromkeys(tags, AUTOMATIC)})

    def followed_by(self, later: "Legend") -> "Legend":
        latest = max([0, *self.ranks.values()])
        ranks = {tag: rank + latest if rank > 0 else self.ranks.get(tag, rank) for tag, rank in later.ranks.items()}
        return Legend({**self.numbers, **later.numbers}, {**self.ranks, **ranks})

    def numbered(self, numbers: Mapping[str, int], names: Mapping[Kind, Collection[str]]) -> "Legend":
        """With a user's numbers, checked against the names that there are."""
        if not isinstance(numbers, Mapping):
            raise InputError(f'numbers must map names to numbers, as in {{"wall": 7}}, not {numbers!r}')
        given = dict(self.numbers)
        for name, number in numbers.items():
            kinds = [kind for kind in KINDS if name in names[kind]]
            if not kinds:
                known = listing(known for kind in KINDS for known in names[kind])
                raise InputError(f"there is no tag, region or point {name!r} to number; the names are {known}")
            given |= {(kind, name): whole(number, f"the number of {name!r}", 1, LARGEST_NUMBER) for kind in kinds}
        legend = replace(self, numbers=given)
        for kind in KINDS:
            for name in numbers.keys() & set(names[kind]):
                if len(same := [other for other in names[kind] if legend.number(kind, other) == numbers[name]]) > 1:
                    raise InputError(f"the {kind}s {listing(same)} would share the number {numbers[name]}")
        return legend


def by_pattern(given: Mapping[str, Value], names: Collection[str]) -> tuple[dict[str, Value], list[str]]:
    """The value for each name that has one, and the keys that match none.

    A key may be a pattern, such as "bolt-*". A name goes before a pattern, and a pattern before later ones.
    """
    values = {name: value for name, value in given.items() if name in names}
    unused = []
    for pattern in (key for key in given if key not in names):
        matches = [name for name in names if isinstance(pattern, str) and fnmatchcase(name, pattern)]
        values |= {name: given[pattern] for name in matches if name not in values}
        unused += [] if matches else [pattern]
    return values, unused
