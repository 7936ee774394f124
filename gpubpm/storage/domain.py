"""Domains and size fields in HDF5. Every index is checked here, before a kernel can see it."""

import numpy as np

from ..arrays import as_points
from ..geometry import OUTSIDE, Domain
from ..geometry.legend import Legend
from ..geometry.normalisation import Normalisation
from ..geometry.plane.chains import Chains, Outline
from ..geometry.plane.extras import Extras
from ..geometry.plane.tips import Blunted
from ..hints import Json
from ..limits import check_divisible
from ..sizing.field import MetricField, SizeField
from ..sizing.sampling.target import LARGEST, SMALLEST
from .hdf5 import Datasets, Reader, corrupt

NONE = np.zeros(0, int)
UNIT_BOX = (-2.0, 2.0)
LOG_SIZE_RANGE = (-40, 40)
SIZE_RANGE = (SMALLEST / 1e3, 10 * LARGEST)


def _chains_tree(group: str, chains: Chains) -> Datasets:
    arrays = {name: getattr(chains, name) for name in ("vertices", "pieces", "start", "ends")}
    return {
        f"{group}/{name}": array for name, array in {**arrays, "straight": chains.straight.astype(np.uint8)}.items()
    }


def _load_chains(reader: Reader, group: str) -> Chains:
    vertices = reader.array(f"{group}/vertices", "f", (None, 2))
    pieces = reader.array(f"{group}/pieces", "f", (None, 4, 3))
    ends = reader.array(f"{group}/ends", "i", (None, 2), (0, len(vertices)))
    start = reader.array(f"{group}/start", "i", (len(ends) + 1,)).astype(int)
    if start[0] != 0 or start[-1] != len(pieces) or (np.diff(start) < 1).any() or (pieces[..., 2] <= 0).any():
        raise corrupt(f"{group} does not describe chains of curves")
    return Chains(vertices, pieces, start, ends, reader.array(f"{group}/straight", "i", (len(ends),)) > 0)


def legend_names(legend: Legend) -> Json:
    return {"numbers": [[*key, number] for key, number in legend.numbers.items()], "ranks": dict(legend.ranks)}


def load_legend(names: Json) -> Legend:
    numbers = {(kind, str(name)): int(number) for kind, name, number in names.get("numbers", [])}
    return Legend(numbers, {name: int(rank) for name, rank in names.get("ranks", {}).items()})


def _load_extras(names: Json) -> Extras:
    """Version 1 has none of these."""
    points, faces = (
        {name: as_points(np.reshape(rows, (-1, 2)), kind).reshape(shape) for name, rows in names.get(kind, {}).items()}
        for kind, shape in (("points", (-1, 2)), ("faces", (-1, 2, 2)))
    )
    centres = {(str(a), str(b)): as_points([centre], "a centre")[0] for a, b, *centre in names.get("centres", [])}
    return Extras(load_legend(names), points, faces, centres, names.get("crs"), names.get("file_crs"))


def domain_tree(domain: Domain, group: str = "domain") -> Datasets:
    extras = domain.extras
    names = {
        "regions": domain.regions,
        "tags": list(domain.tags),
        "region_sizes": dict(domain.region_sizes),
        "periods": domain.periods,
        **legend_names(domain.extras.legend),
        **{kind: {name: rows.tolist() for name, rows in getattr(extras, kind).items()} for kind in ("points", "faces")},
        "centres": [[*pair, *centre.tolist()] for pair, centre in extras.centres.items()],
        "crs": extras.crs,
        "file_crs": extras.file_crs,
    }
    members = [np.c_[np.full(len(chains), k), chains] for k, chains in enumerate(domain.tags.values())]
    arrays = {
        "sides": domain.sides,
        "kept": domain.kept,
        "cracks": domain.cracks,
        "fixed": domain.fixed,
        "tags": np.concatenate([np.zeros((0, 2), int), *members]),
    }
    return _chains_tree(group, domain.chains) | {
        f"{group}/{name}": value for name, value in {**arrays, "names": names}.items()
    }


def load_domain(reader: Reader, group: str = "domain") -> Domain:
    chains = _load_chains(reader, group)
    names = reader.json(f"{group}/names")
    members = reader.array(f"{group}/tags", "i", (None, 2))
    if members.size and not 0 <= members[:, 1].min() <= members[:, 1].max() < len(chains):
        raise corrupt(f"{group}/tags names a chain that is not there")
    return Domain(
        chains,
        reader.array(f"{group}/sides", "i", (len(chains), 2), (OUTSIDE, len(names["regions"]))),
        tuple(map(str, names["regions"])),
        {str(name): members[members[:, 0] == k, 1] for k, name in enumerate(names["tags"])},
        reader.array(f"{group}/kept", "i", within=(0, len(chains))),
        reader.array(f"{group}/fixed", "f", (None, 2)),
        {str(name): float(size) for name, size in names["region_sizes"].items()},
        tuple((str(source), str(copy)) for source, copy in names["periods"]),
        cracks=reader.array(f"{group}/cracks", "i", within=(0, len(chains))) if f"{group}/cracks" in reader else NONE,
        extras=_load_extras(names),
    )


def load_samples(reader: Reader, group: str, chains: Chains) -> Outline:
    chain = reader.array(f"{group}/chain", "i", within=(0, len(chains)))
    along = reader.array(f"{group}/along", "f", (len(chain),))
    if ((along < chains.start[chain]) | (along > chains.start[chain + 1])).any():
        raise corrupt(f"{group}/along leaves its chain")
    return Outline(chains, chain, along)


def field_tree(field: SizeField) -> Datasets:
    shape = field.shape
    packed = {name: getattr(shape, name) for name in ("sides", "twins", "tips", "flanks", "flank_middles")}
    sampled = {
        "frame": np.r_[field.normalisation.centre, field.normalisation.scale],
        "xy": field.xy,
        "cells": field.cells,
        "size": field.size,
    }
    return (
        domain_tree(field.domain)
        | _chains_tree("packed", shape.chains)
        | {f"packed/{name}": array for name, array in {**packed, "frozen": shape.frozen.astype(np.uint8)}.items()}
        | {
            f"field/{name}": array
            for name, array in {**sampled, "chain": field.outline.chain, "along": field.outline.along}.items()
        }
    )


def load_field(reader: Reader) -> SizeField:
    domain = load_domain(reader)
    chains = _load_chains(reader, "packed")
    count = len(chains)
    tips = len(chains) - len(domain.chains)
    shape = Blunted(
        chains,
        reader.array("packed/sides", "i", (count, 2), (OUTSIDE, len(domain.regions))),
        reader.array("packed/frozen", "i", (count,)) > 0,
        reader.array("packed/twins", "i", (None, 4), (0, max(count, 2))),
        reader.array("packed/tips", "f", (tips, 2)),
        reader.array("packed/flanks", "i", (tips, 2), (0, len(domain.chains))),
        reader.array("packed/flank_middles", "f", (tips, 2, 2)),
    )
    placing = reader.array("field/frame", "f", (3,))
    if not placing[2] > 0 or np.abs(chains.vertices - placing[:2]).max() > 2 * placing[2]:
        raise corrupt("field/frame does not hold the domain")
    normalisation = Normalisation(placing[:2], float(placing[2]))
    xy = reader.array("field/xy", "f", (None, 2), UNIT_BOX)
    outline = load_samples(reader, "field", chains.rescaled(normalisation.centre, normalisation.scale))
    cells = reader.array("field/cells", "i", (None, xy.shape[1] + 1), (0, len(xy)))
    kind = SizeField
    if reader.file["field/size"].ndim == 2:
        kind = MetricField
        size = reader.array("field/size", "f", (len(xy), 3), LOG_SIZE_RANGE)
    else:
        size = reader.array("field/size", "f", (len(xy),), SIZE_RANGE)
    field = kind(domain, shape, normalisation, outline, xy, cells, size)
    if not len(field.cells) or len(xy) < len(outline.points) or (field.areas < -1e-12).any():
        raise corrupt("field/cells is not a triangulation")
    check_divisible(field.node_estimate())
    return field
