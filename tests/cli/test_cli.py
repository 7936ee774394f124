"""The command line, job files, and the examples and notebooks."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from checks import EXAMPLES, assert_valid, tag_length

import gpubpm

SQUARE = "POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))"


def test_a_lake_from_file_to_solution(cli, samples):
    outputs = ["--checkpoint", "lake.h5", "-o", "lake.msh", "-o", "lake.vtu", "-o", "lake.png"]
    status, out, err = cli(
        "mesh", samples / "ne_50m_lakes.json", "--select", "name=Lake Superior", "--size", "0.02", "--json", *outputs
    )
    summary, mesh = json.loads(out), gpubpm.read_mesh("lake.msh")
    assert (status, summary["backend"], summary["nodes"]) == (0, "cpu", len(mesh.points))
    assert summary["q_mean"] == pytest.approx(assert_valid(mesh)["q_mean"])
    assert "longitude and latitude" in err
    assert gpubpm.fem.solve_poisson(mesh, 0, "x + 2 * y").values == pytest.approx(mesh.points @ (1, 2), abs=1e-7)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (None, [], "no such file"),
        ("", [], "empty"),
        (SQUARE[:20], [], "cut off"),
        ("POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))", [], "--repair"),
        (SQUARE.replace("1 1", "1 nan"), [], "finite"),
        (SQUARE, ["--size=-1"], "positive"),
        (SQUARE, ["--size", "0.1 * z"], "unknown name 'z'"),
        (SQUARE, ["--size", "1e-7"], "limit"),
        (SQUARE, ["--select", "name=Erie"], "cannot select by 'name'"),
        (SQUARE, ["--far-field", "3"], "does not apply"),
        (None, ["-o", "mesh.doc"], "unknown extension"),
        (None, ["-o", "nowhere/mesh.msh"], "does not exist"),
    ],
)
def test_a_mistake_is_one_message_and_touches_nothing(content, arguments, message, cli):
    Path("old.msh").write_text("old")
    if content is not None:
        Path("a.wkt").write_text(content)
    status, out, err = cli("mesh", "a.wkt", "-o", "old.msh", "--checkpoint", "run.h5", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert {path.name for path in Path().iterdir()} <= {"old.msh", "a.wkt"}
    assert Path("old.msh").read_text() == "old"


def test_help_imports_nothing_heavy():
    code = "import sys; from gpubpm.cli import parser; parser().format_help(); print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path, monkeypatch):
    gpubpm.generate(gpubpm.Disk(tag="côté"), 0.5).write(tmp_path / "a.h5")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    run = subprocess.run([sys.executable, "-m", "gpubpm", "inspect", tmp_path / "a.h5"], capture_output=True)
    assert run.returncode == 0
    assert rb"c\xf4t\xe9" in run.stdout


def test_a_job_reaches_tags_lines_points_and_sizes(cli):
    Path("jobs").mkdir()
    Path("jobs/a.wkt").write_text(SQUARE)
    Path("jobs/a.toml").write_text("""
        [geometry]
        file = "a.wkt"
        shapes = [{disk = [0.5, 0.7], radius = 0.1, op = "cut", tag = "pin"}]
        tags = {west = "x == 0", east = "x == 1"}
        lines = [{points = [[0.2, 0.2], [0.7, 0.2]], tag = "crack"}]
        points = [[0.8, 0.4]]
        periodic = [["west", "east"]]
        [mesh]
        size = 0.1
        output = "a.msh"
        [[size]]
        kind = "distance"
        to = "crack"
        size = 0.01
        [[size]]
        kind = "curvature"
        per_turn = 40
    """)
    assert cli("mesh", "jobs/a.toml")[0] == 0
    mesh = gpubpm.read_mesh("jobs/a.msh")
    assert (len(mesh.tags["crack"]), len(mesh.tags["pin"]), tag_length(mesh, "east")) == pytest.approx(
        (50, 40, 1), rel=0.1
    )
    assert [0.8, 0.4] in mesh.points.tolist()
    assert list(mesh.periodic) == [("west", "east")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[mesh]\nsizes = 1", "unknown key 'sizes' in [mesh] (did you mean 'size'?)"),
        ("[meshes]", "unknown key 'meshes'"),
        ("[mesh]\nnodes = 'many'", "must be of type int"),
        ("[[size]]\nkind = 'distance'\nto = 'a'\nsize = 1\nrate = 2", "unknown key 'rate'"),
        ("[geometry]\nshapes = [{disk = [0, 0]}]", "with a radius"),
        ("[mesh", "line 1"),
    ],
)
def test_wrong_jobs(text, message, cli):
    Path("a.toml").write_text(text + "\n")
    status, _, err = cli("mesh", "a.toml")
    assert status == 2
    assert message in err


def test_solve_from_a_mesh_file(cli):
    gpubpm.generate(gpubpm.Rectangle((0, 0), (1, 1)), 0.2).write("a.msh")
    Path("a.toml").write_text(
        '[mesh]\nfile = "a.msh"\n[problem]\ndegree = 2\nsource = -2\ndirichlet '
        '= {left = 0}\nneumann = {right = 2}\nexact = "x^2"'
    )
    status, out, _ = cli("solve", "a.toml", "--json")
    assert status == 0
    assert json.loads(out)["errors"]["h1"] < 1e-8
    assert Path("a-solution.png").exists()
    assert len(gpubpm.read_mesh("a-solution.vtu").cells) == len(gpubpm.read_mesh("a.msh").cells)


@pytest.mark.slow
def test_the_solve_and_adapt_examples(cli):
    assert 20 < json.loads(cli("solve", EXAMPLES / "heat.toml", "--json", "-o", "heat.png")[1])["max"] <= 100.001
    rounds = json.loads(cli("adapt", EXAMPLES / "corner.toml", "--json")[1])["rounds"]
    assert (np.diff([row["h1_semi"] for row in rounds]) < 0).all()
    assert Path("corner-convergence.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((EXAMPLES.parent / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_draw(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    done = nbclient.NotebookClient(
        nbformat.read(path, 4), timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    assert any("image/png" in output.get("data", {}) for cell in done.cells for output in cell.get("outputs", []))
