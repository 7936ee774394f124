"""The last step of a run in parts: number the nodes, check the whole, and write the file that joins the parts."""

from collections.abc import Sequence

import numpy as np

from ..files import Outputs
from ..hints import Json
from ..mesh import Quality
from ..mesh.joined_quality import combined
from ..packing.balls.deviations import warn_of_deviations
from ..packing.checking import check_outline
from ..packing.parts.numbering import Numbering, Seam, refuse_open_cut
from ..packing.parts.plane import PlaneMaker
from ..storage.hdf5 import open_tree, write_tree
from ..storage.parts.files import joining_tree, legend_tree, load_outline, load_seam
from ..storage.parts.folder import Folder, part_name
from ..storage.parts.plan import AnyMaker


def join_parts(maker: AnyMaker, folder: Folder, run: str, summaries: Sequence[Json]) -> Quality:
    paths = [folder.path / part_name(run, part) for part in range(len(summaries))]
    numbering, ghosts, outlines = Numbering(), [], []
    for path in paths:
        with open_tree(path) as reader:
            ghosts.append(numbering.ghosts_of(load_seam(reader, maker.cuts.dimension)))
            if isinstance(maker, PlaneMaker):
                outlines.append(load_outline(reader, len(maker.field.domain.chains)))
            if path == paths[0]:
                legend = legend_tree(reader, summaries)
    if not numbering.cuts_close:
        seams = list[Seam]()
        for path in paths:
            with open_tree(path) as reader:
                seams.append(load_seam(reader, maker.cuts.dimension))
        refuse_open_cut(seams)
    if isinstance(maker, PlaneMaker):
        ends, owner, middles = map(np.concatenate, zip(*outlines, strict=True))
        check_outline(maker.field.domain, ends.reshape(-1, 2), np.arange(2 * len(ends)).reshape(-1, 2), owner, middles)
    elif all("measures" in summary for summary in summaries):  # a part that an earlier release wrote has none
        warn_of_deviations(maker.body, np.sum([summary["measures"] for summary in summaries], axis=0))

    quality, replaced = (
        combined([Quality(summary["quality"]) for summary in summaries], numbering.count),
        folder.finished_run(),
    )
    with Outputs() as outputs:
        tree = legend | joining_tree(maker, folder.path, run, summaries, ghosts, quality)
        write_tree(tree, folder.joining, outputs, folder.step("joining"))
    if replaced not in (None, run):
        folder.remove_parts(replaced)
    folder.end()
    return quality
