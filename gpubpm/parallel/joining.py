"""The last step of a run in parts: number the nodes, check the whole, and write the file that joins the parts."""

from collections.abc import Sequence

from ..files import Outputs
from ..hints import Json
from ..mesh import Quality
from ..mesh.joined_quality import combined
from ..packing.parts.numbering import Numbering, Seam, refuse_open_cut
from ..packing.parts.part_method import PartMethod
from ..storage.hdf5 import open_tree, write_tree
from ..storage.parts.files import joining_tree, legend_tree, load_seam
from ..storage.parts.folder import Folder, part_name
from ..storage.parts.kinds import files_of


def join_parts(method: PartMethod, folder: Folder, run: str, summaries: Sequence[Json]) -> Quality:
    paths = [folder.path / part_name(run, part) for part in range(len(summaries))]
    numbering = Numbering()
    ghosts = []
    for path in paths:
        with open_tree(path) as reader:
            ghosts.append(numbering.ghosts_of(load_seam(reader, method.cuts.dimension)))
            if path == paths[0]:
                legend = legend_tree(reader, summaries)
    if not numbering.cuts_close:
        seams = list[Seam]()
        for path in paths:
            with open_tree(path) as reader:
                seams.append(load_seam(reader, method.cuts.dimension))
        refuse_open_cut(seams)
    files_of(method).check_shape(method, paths, summaries)

    quality = combined([Quality(summary["quality"]) for summary in summaries], numbering.count)
    replaced = folder.finished_run()
    with Outputs() as outputs:
        tree = legend | joining_tree(method, folder.path, run, summaries, ghosts, quality)
        write_tree(tree, folder.joining, outputs, folder.step("joining"))
    if replaced not in (None, run):
        folder.remove_parts(replaced)
    folder.end()
    return quality
