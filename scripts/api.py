"""Write docs/api.md from the docstrings of the public names, and the table of docs/features.md."""

import importlib
import inspect
from collections.abc import Iterator

from pages import DOCS, publish, table

from gpubpm.capabilities import FEATURES, Setting

MODULES = ("gpubpm", "gpubpm.sizing", "gpubpm.fem", "gpubpm.adapt")
# Other parts of the package use these members. They may change.
INTERNAL = {
    "Domain.faces",
    "topology",
    "locator",
    "midnodes",
    "bound_to",
    "bound_in_space",
    "region_caps",
    "cell_type",
    "is_surface",
    "is_hybrid",
    "blocks",
    "setting",
    "at",
    "nodal",
    "parts",
    "of",
}
HIDDEN_BASES = {"Named"}
INHERITED = (BaseException, dict)
HEAD = """# Reference

`python scripts/api.py` writes this page from the docstrings. What it does not name is internal. The package has type
annotations: `gpubpm.DomainLike` is a domain or a shapely geometry, and `gpubpm.SizeLike` any
[size](geometry.md#sizes).
"""


def _members(kind: type) -> list[str]:
    """Its own, and those of bases that are not public themselves."""
    hidden = [base for base in kind.__bases__ if base.__name__ in HIDDEN_BASES]
    return [name for owner in (kind, *hidden) for name in vars(owner)]


def public() -> Iterator[tuple[str, object]]:
    """Each public function and class, and after a class its own methods and properties."""
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            if inspect.isfunction(found := getattr(module, name)) or inspect.isclass(found):
                yield f"{module.__name__}.{name}", found
            for member in _members(found) if inspect.isclass(found) else ():
                value = getattr(found, member)
                if (
                    not member.startswith("_")
                    and not INTERNAL & {member, f"{name}.{member}"}
                    and (callable(value) or inspect.ismethoddescriptor(value) or isinstance(value, property))
                ):
                    yield f"{module.__name__}.{name}.{member}", value


def signature(found: object) -> str:
    """Without annotations, and without `self`."""
    if not callable(found) or (inspect.isclass(found) and issubclass(found, INHERITED)):
        return ""
    parameters = inspect.signature(found).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(plain))


def page() -> str:
    sections = [HEAD]
    for name, found in public():
        is_member = name.rpartition(".")[0] not in MODULES
        title = ".".join(name.split(".")[-2:]) if is_member else name
        shown = "" if name in ("gpubpm.Domain", "gpubpm.fem.Solution") else signature(found)  # users get these made
        text = inspect.cleandoc(found.__doc__ or "").replace(".\n", ".  \n").replace("  \n\n", "\n\n")
        sections.append(f"{'###' if is_member else '##'} `{title}{shown}`\n\n{text}\n")
    return "\n".join(sections)


def features_table() -> str:
    rows = []
    for feature in FEATURES.values():
        marks = ["yes" if setting in feature.settings else "no" for setting in Setting]
        rows.append([feature.words.capitalize(), feature.spelling, *marks])
    return table(["Feature", "Asked for by", *(setting.capitalize() for setting in Setting)], rows)


if __name__ == "__main__":
    publish("features.md", "features", features_table())
    (DOCS / "api.md").write_text(page(), encoding="utf-8")
