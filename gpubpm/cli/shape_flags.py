"""Turn the flags that describe a shape into the keys of a job's [geometry]."""

from argparse import Namespace
from collections.abc import Iterable

from ..errors import InputError
from ..formats.text import number
from ..hints import Json

_PLAIN = ("repair", "tolerance", "crs", "regions", "far_field", "units", "keep_boundary", "surface", "crease_angle")
_PLAIN_IN_SPACE = ("contact", "colours", "globe", "globe_radius", "whole_cells", "threshold")


def given(arguments: Namespace, names: Iterable[str]) -> Json:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name, None) is not None}


def shape_keys(arguments: Namespace, job: Json) -> Json:
    """The keys that the flags set. Their tags, points and pairs join those of the job's table."""
    keys = given(arguments, _PLAIN + _PLAIN_IN_SPACE)
    if arguments.spacing:
        lengths = [number(word.strip()) or 0.0 for word in arguments.spacing.split(",")]
        keys["spacing"] = lengths if len(lengths) > 1 else lengths[0]
    if arguments.select:
        keys["select"] = _selection(arguments.select)
    if arguments.number:
        keys["numbers"] = job.get("numbers", {}) | dict(map(_number, arguments.number))
    for key, flag, terms in (("tags", "--tag", arguments.tag), ("edge_tags", "--tag-edges", arguments.tag_edges)):
        if terms:
            keys[key] = job.get(key, {}) | _tags(flag, terms)
    lists: dict[str, list[object]] = {
        "points": [_point(term) for term in arguments.point or ()],
        "surfaces": [_sheet("--embed", term) for term in arguments.embed or ()],
        "cracks": [_sheet("--crack", term) for term in arguments.crack or ()],
        "periodic": [_pair(term) for term in arguments.periodic or ()],
    }
    keys |= {key: [*job.get(key, []), *entries] for key, entries in lists.items() if entries}
    if arguments.keep and not arguments.keep_boundary:
        keys["keep_boundary"] = arguments.keep
    return keys


def _tags(flag: str, terms: list[str]) -> dict[str, list[Json]]:
    tags: dict[str, list[Json]] = {}
    for term in terms:
        name, equals, text = (part.strip() for part in term.partition("="))
        if not (name and equals and text) or text.startswith("="):
            raise InputError(f'{flag} takes NAME=9,10, NAME=@X,Y,Z or a rule, as in "base=z == 0", not {term!r}')
        words = [word.strip() for word in text.split(",")]
        choice: Json = {"where": text}
        if text.startswith("@"):
            choice = {"near": _coordinates(flag, text[1:])}
        elif all(word.removeprefix("-").isdecimal() and len(word) < 20 for word in words):
            choice = {"faces": list(map(int, words))}
        tags.setdefault(name, []).append(choice)
    return tags


def _coordinates(flag: str, text: str) -> list[float | None]:
    values = [number(word.strip()) for word in text.split(",")]
    if None in values or len(values) not in (2, 3):
        raise InputError(f"{flag} takes a point as X,Y,Z, not {text!r}")
    return values


def _point(term: str) -> Json:
    name, _, text = term.rpartition("=")
    return {"points": [_coordinates("--point", text)]} | ({"tag": name} if name else {})


def _sheet(flag: str, term: str) -> Json:
    name, _, path = term.partition("=")
    if not (name and path):
        raise InputError(f"{flag} takes NAME=FILE, as in fault=fault.stl, not {term!r}")
    return {"file": path, "tag": name}


def _pair(term: str) -> list[str]:
    names = [name.strip() for name in term.split(",")]
    if len(names) != 2 or not all(names):
        raise InputError(f"--periodic takes two tags, as in left,right, not {term!r}")
    return names


def _number(term: str) -> tuple[str, int]:
    name, _, digits = term.rpartition("=")
    if not (name and digits.isdecimal() and len(digits) < 20):
        raise InputError(f"--number takes NAME=N, as in wall=7, not {term!r}")
    return name, int(digits)


def _selection(terms: list[str]) -> dict[str, list[str]]:
    selection: dict[str, list[str]] = {}
    for term in terms:
        key, equals, value = term.partition("=")
        if not equals:
            raise InputError(f"--select takes KEY=VALUE, not {term!r}")
        selection.setdefault(key.strip(), []).append(value)
    return selection
