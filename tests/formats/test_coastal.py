"""ADCIRC and SCHISM files, read back by the parser of NOAA's OCSMesh."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from checks import edge_sets, unit_square

from gpubpm import Disk, InputError, MeshWarning, generate, read_domain, read_mesh


@pytest.fixture
def their_reader():
    """That module alone, which needs none of the package's many dependencies."""
    package = importlib.util.find_spec("ocsmesh") or pytest.skip("OCSMesh is not installed")
    spec = importlib.util.spec_from_file_location("grd", Path(package.origin).parent / "mesh/parsers/grd.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))

    def read(path):
        with Path(path).open() as file:
            found = module.buffer_to_dict(file)
        nodes = np.array([[*place, depth] for place, depth in found["nodes"].values()])
        strings = {
            kind: [np.array(string["indexes"], int) - 1 for string in strings.values()]
            for kind, strings in found["boundaries"].items()
        }
        return nodes, np.array(list(found["elements"].values()), int) - 1, strings

    return read


@pytest.fixture(scope="module")
def bay():
    return generate(unit_square() - Disk((0.3, 0.5), 0.1) - Disk((0.7, 0.5), 0.1), 0.1)


@pytest.mark.parametrize("name", ["fort.14", "hgrid.gr3"])
def test_boundaries_and_depths(name, bay, their_reader, tmp_path):
    bay.write(tmp_path / name, open=["right", "left"], depth="5 + 10 * x")
    nodes, cells, strings = their_reader(tmp_path / name)
    assert np.array_equal(nodes, np.c_[bay.points, 5 + 10 * bay.points[:, 0]])
    assert np.array_equal(cells, bay.cells)
    ends = {kind: [nodes[string[[0, -1]], :2].tolist() for string in strings[kind]] for kind in (None, 0)}
    assert ends[None] == [[[1, 0], [1, 1]], [[0, 1], [0, 0]]]
    assert sorted(ends[0]) == [[[0, 0], [1, 0]], [[1, 1], [0, 1]]]
    assert [shapely.LinearRing(nodes[string, :2]).is_ccw for string in strings[1]] == [False, False]
    assert sum(map(len, strings[1])) == len(bay.tags["boundary"]) + 2 * (name == "fort.14")
    ours, back = edge_sets(bay), edge_sets(read_mesh(tmp_path / name))
    land = ours["top"] | ours["bottom"]
    assert back == {"open-1": ours["right"], "open-2": ours["left"], "land": land, "islands": ours["boundary"]}


def test_a_projected_map_goes_back_to_degrees_with_a_raster_s_depths(their_reader, cli, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    ring = [[-70, 41], [-69, 41], [-69, 42], [-70, 42], [-70, 41]]
    shapes = {
        "sea": {"type": "Polygon", "coordinates": [ring]},
        "open": {"type": "LineString", "coordinates": ring[1:3]},
    }
    features = [{"type": "Feature", "geometry": g, "properties": {"name": name}} for name, g in shapes.items()]
    (tmp_path / "a.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    placing = rasterio.Affine(0.1, 0, -70.5, 0, -0.1, 42.5)
    with rasterio.open("z.tif", "w", "GTiff", 20, 20, 1, "EPSG:4326", placing, "float64") as raster:
        raster.write(np.tile(-100 - 10 * (0.1 * np.arange(20) - 0.45), (1, 20, 1)))
    assert cli("mesh", "a.json", "--crs", "auto", "--size", 1e4, "--checkpoint", "a.h5")[0] == 0
    assert cli("resume", "a.h5", "--depth=-z.tif", "-o", "fort.14")[0] == 0
    nodes, _, strings = their_reader("fort.14")
    assert nodes[:, 2] == pytest.approx(100 + 10 * (nodes[:, 0] + 70))
    assert nodes[strings[None][0][[0, -1]], :2] == pytest.approx(np.array(ring[1:3]))
    assert "negative" in cli("resume", "a.h5", "--depth", "z.tif", "-o", "fort.14")[2]
    with pytest.raises(InputError, match="does not reach"):
        generate(unit_square(), 0.5).write("b.14", depth="z.tif")


def test_mistakes(bay, tmp_path):
    with pytest.warns(MeshWarning, match="no depth"):
        bay.write(tmp_path / "a.14")
    assert set(read_domain(tmp_path / "a.14").tags) == {"land", "islands"}
    for options, said in [({"open": "sea"}, "no tag 'sea'"), ({"order": 2}, "second-order")]:
        with pytest.raises(InputError, match=said):
            bay.write(tmp_path / "a.14", depth=1, **options)
    (tmp_path / "a.14").write_bytes((tmp_path / "a.14").read_bytes()[:-60])
    with pytest.raises(InputError, match="cut off"):
        read_mesh(tmp_path / "a.14")
