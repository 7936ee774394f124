"""The commands and their flags. Nothing heavy is imported here."""

from argparse import ArgumentParser

from .. import __version__


def count(text: str) -> int:
    """Accepts 1e6 too."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="gpubpm", description="Meshes for finite elements, made by packing bubbles.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"gpubpm {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *positional: str) -> ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if positional:
            added.add_argument("input", metavar=positional[0], help=positional[1])
        added.add_argument("--json", action="store_true", help="print the result as JSON")
        added.add_argument("--debug", action="store_true", help="print the traceback of an unexpected error")
        return added

    mesh = command("mesh", "mesh a shape", "INPUT", "a geometry file, a mesh to remesh, or a TOML job")
    _add_shape_flags(mesh)
    size = mesh.add_argument_group("size")
    size.add_argument("--size", metavar="H", help="an edge length, a formula in x, y and z, or a .sol or GeoTIFF file")
    size.add_argument("--nodes", type=count, metavar="N", help="a node count to meet, in place of a size")
    size.add_argument(
        "--grade", type=float, help="the size's largest slope (default 0.25, and 0.4 to 0.6 at a solid's features)"
    )
    size.add_argument(
        "--per-turn", type=float, metavar="N", help="edges to a full circle (default 18, and 12 in a solid)"
    )
    size.add_argument("--through-wall", type=float, metavar="N", help="the fewest cells through a solid's walls")
    size.add_argument("--min-size", type=float, metavar="H", help="the least size in a solid or on a surface")
    size.add_argument(
        "--layers",
        action="append",
        metavar="TAG:FIRST[:GROWTH]",
        help="wall layers: the first cell's height, and each next one's over the last (default 1.2); may be repeated",
    )
    size.add_argument(
        "--layer-count", type=count, metavar="N", help="the most wall layers (default: until as high as wide)"
    )
    method = mesh.add_argument_group("method")
    method.add_argument("--seed", type=int)
    method.add_argument("--start", choices=("crystal", "random"))
    method.add_argument("--crystal", choices=("bcc", "z"), help="the lattice that fills a solid (default bcc)")
    method.add_argument("--no-finish", dest="finish", action="store_false", default=None, help="skip finishing")
    method.add_argument("--max-iterations", type=count, metavar="N", help="the cap on outer iterations (default 50)")
    method.add_argument(
        "--parts", type=count, metavar="N", help="make it in N parts, never whole (default under mpiexec: the ranks)"
    )
    method.add_argument("--checkpoint", metavar="FILE", help="an HDF5 file to resume from; it ends up holding the mesh")
    method.add_argument(
        "--checkpoint-every", type=count, metavar="N", help="write it every N outer iterations (default 1)"
    )
    method.add_argument(
        "--keep-iterations", action="store_true", default=None, help="keep every iteration's bubbles in it"
    )

    resume = command("resume", "go on from a checkpoint", "CHECKPOINT", "an HDF5 run")
    inspect = command(
        "inspect",
        "list a shape's solids and faces, or show the state of a run",
        "FILE",
        "a shape, a job or an HDF5 run",
    )
    _add_shape_flags(inspect)
    quality = command("quality", "measure a mesh from any mesher", "MESH", "a mesh file")
    quality.add_argument(
        "--size", metavar="H", help="the wanted edge length or formula, to measure size errors against"
    )
    solve = command("solve", "solve for heat, stress or modes", "PROBLEM.toml", "a job with a [problem] table")
    adapt = command(
        "adapt", "solve, adapting the mesh to the solution", "PROBLEM.toml", "a job with [problem] and [adapt] tables"
    )
    adapt.add_argument("--resume", action="store_true", help="go on from the job's checkpoint")
    doctor = command("doctor", "check each backend against the reference, and print a report")

    for reporting in (inspect, quality):
        reporting.add_argument(
            "--plot", nargs="?", const="", metavar="PICTURE", help="draw a picture or an .html page (default: NAME.png)"
        )
    for drawing in (mesh, resume, inspect, quality):
        drawing.add_argument(
            "--colour-by", choices=("quality", "tag", "region"), help="in pictures and pages of a mesh"
        )
    mesh.add_argument(
        "--mirror", action="append", metavar="PLANE", help="join the mesh to its image in x, y, z or x=2.5"
    )
    mesh.add_argument("--extrude", metavar="H,H,...", help="turn triangles into layers of prisms with these heights")
    for running in (mesh, resume, solve, adapt):
        running.add_argument("-o", "--output", action="append", metavar="OUT", help="a file to write; may be repeated")
        running.add_argument("--backend", choices=("auto", "cuda", "cpu", "numpy"))
    for running in (mesh, resume):
        running.add_argument(
            "--order", type=int, choices=(1, 2), help="2 writes six-node triangles or ten-node tetrahedra"
        )
        running.add_argument("--msh-version", choices=("4.1", "2.2"), default="4.1")
        running.add_argument("--ascii", action="store_true", help="write .msh, .vtu and .stl as text")
        running.add_argument(
            "--element", metavar="TYPE", help="of .inp files, such as CPE or CPS6M (default CPS, S or C3D)"
        )
        running.add_argument(
            "--equations", choices=("displacement", "temperature"), help="tie this across periodic sides in .inp files"
        )
        running.add_argument("--depth", metavar="D", help="of .14 and .gr3 files: a number, a formula or a GeoTIFF")
        running.add_argument(
            "--open", action="append", metavar="TAG", help="their open boundaries (default: tags that start with open)"
        )
        running.add_argument(
            "--dual",
            action="store_true",
            default=None,
            help="write Voronoi cells, or give OpenFOAM the polyhedral dual",
        )
        running.add_argument(
            "--patch", action="append", metavar="TAG=TYPE", help="a patch's type in OpenFOAM; may be repeated"
        )
        running.add_argument("--threads", type=int, metavar="N", help="of the cpu backend (default: all cores)")
    for running in (mesh, resume, solve, doctor):
        running.add_argument("--device", type=int, metavar="N", help="which GPU")
    return top


def _add_shape_flags(command: ArgumentParser) -> None:
    shape = command.add_argument_group("shape")
    shape.add_argument(
        "--select", action="append", metavar="KEY=VALUE", help="keep these features, layers or regions; may be repeated"
    )
    shape.add_argument(
        "--repair",
        action="store_true",
        default=None,
        help="accept an outline that crosses itself or has small gaps, or close a solid whose inside is unclear",
    )
    shape.add_argument(
        "--tolerance", type=float, metavar="D", help="let the boundary move by at most D, so that finer details go"
    )
    shape.add_argument("--units", choices=("mm", "cm", "m", "in"), help="give a drawing or CAD file's lengths in these")
    shape.add_argument("--surface", action="store_true", default=None, help="cover a solid's faces with triangles")
    shape.add_argument(
        "--crease-angle", type=float, metavar="A", help="keep the edges of an STL or OBJ that bend by more (default 40)"
    )
    shape.add_argument("--crs", help="project map data to this system, such as EPSG:32616, or auto")
    shape.add_argument("--globe", choices=("ocean", "land"), help="mesh this part of a sphere; the map is its land")
    shape.add_argument("--globe-radius", type=float, metavar="R", help="in metres (default 6,371,229)")
    shape.add_argument(
        "--whole-cells", action="store_true", default=None, help="cull a whole sphere, in place of following the coast"
    )
    shape.add_argument(
        "--threshold",
        type=float,
        action="append",
        metavar="T",
        help="label a grey image from this value up; may be repeated",
    )
    shape.add_argument("--spacing", metavar="X,Y,Z", help="an image's voxel lengths, in place of the file's")
    shape.add_argument("--regions", metavar="KEY", help="the property that names each feature's region")
    shape.add_argument(
        "--far-field",
        type=float,
        metavar="R",
        help="mesh the air round a solid, in a box that reaches R times its length; round an airfoil, R chords (20)",
    )
    shape.add_argument(
        "--keep-boundary",
        action="store_true",
        default=None,
        help="add no node to straight sides, or to a solid's triangles",
    )
    shape.add_argument(
        "--number", action="append", metavar="NAME=N", help="a tag's or region's number in outputs; may be repeated"
    )
    shape.add_argument("--contact", choices=("bonded", "separate"), help="whether parts that touch share their nodes")
    shape.add_argument("--colours", action="store_true", default=None, help="tag a STEP file's faces by their colours")
    for flag, form, meaning in (
        ("--tag", "NAME=WHICH", 'tag faces by their numbers (9,10), a nearby point (@1,2,3) or a rule ("z == 0")'),
        ("--tag-edges", "NAME=WHICH", "tag a solid's edges by a nearby point or a rule"),
        ("--point", "[NAME=]X,Y,Z", "make this point a node"),
        ("--embed", "NAME=FILE", "make the cells' faces follow this surface"),
        ("--crack", "NAME=FILE", "the same, with doubled nodes"),
        ("--periodic", "SOURCE,COPY", "give these two tags the same mesh"),
        ("--keep", "TAG", "keep the given edges or triangles of this tag"),
    ):
        shape.add_argument(flag, action="append", metavar=form, help=f"{meaning}; may be repeated")
