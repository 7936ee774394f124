"""The last step of a run in parts: number the nodes, check the whole, and write the file that joins the parts."""

from collections.abc import Sequence

import numpy as np

from ..files import Outputs
from ..hints import Json
from ..mesh import Quality
from ..mesh.joined_quality import combined
from ..packing.parts.numbering import Numbering, Seam, refuse_open_cut
from ..packing.parts.plane import PlaneParts
from ..packing.plane.checking import check_outline
from ..packing.solid.deviations import warn_of_deviations
from ..storage.hdf5 import open_tree, write_tree
from ..storage.parts.files import joining_tree, legend_tree, load_outline, load_seam
from ..storage.parts.folder import Folder, part_name
from ..storage.parts.plan import AnyPartMethod


def join_parts(method: AnyPartMethod, folder: Folder, run: str, summaries: Sequence[Json]) -> Quality:
    paths = [folder.path / part_name(run, part) for part in range(len(summaries))]
    numbering = Numbering()
    ghosts = []
    outlines = []
    for path in paths:
        with open_tree(path) as reader:
            ghosts.append(numbering.ghosts_of(load_seam(reader, method.cuts.dimension)))
            if isinstance(method, PlaneParts):
                outlines.append(load_outline(reader, len(method.field.domain.chains)))
            if path == paths[0]:
                legend = legend_tree(reader, summaries)
    if not numbering.cuts_close:
        seams = list[Seam]()
        for path in paths:
            with open_tree(path) as reader:
                seams.append(load_seam(reader, method.cuts.dimension))
        refuse_open_cut(seams)
    if isinstance(method, PlaneParts):
        ends, owner, middles = map(np.concatenate, zip(*outlines, strict=True))
        check_outline(method.field.domain, ends.reshape(-1, 2), np.arange(2 * len(ends)).reshape(-1, 2), owner, middles)
    elif all("measures" in summary for summary in summaries):  # a part that an earlier release wrote has none
        warn_of_deviations(method.body, np.sum([summary["measures"] for summary in summaries], axis=0))

    quality = combined([Quality(summary["quality"]) for summary in summaries], numbering.count)
    replaced = folder.finished_run()
    with Outputs() as outputs:
        tree = legend | joining_tree(method, folder.path, run, summaries, ghosts, quality)
        write_tree(tree, folder.joining, outputs, folder.step("joining"))
    if replaced not in (None, run):
        folder.remove_parts(replaced)
    folder.end()
    return quality
