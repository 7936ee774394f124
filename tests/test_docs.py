"""The manual's examples run, its links lead somewhere, and its tables match the code."""

import re
import shlex
import shutil
import subprocess

import api
import numpy as np
import pytest
from checks import ROOT
from pages import code_blocks

import gpubpm
from gpubpm.jobs import schema
from gpubpm.jobs.job import Job

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These stand for the reader's own files, or belong to other programs.
NOT_RUN = ("coast.", "bay.geojson", "plate.toml", "io.XDMFFile", "gpubpm doctor")


def commands_in(block):
    lines = [line.removeprefix("./bootstrap ") for line in block.splitlines()]
    runnable = [line for line in lines if line.startswith("gpubpm ") and not any(word in line for word in NOT_RUN)]
    return [shlex.split(line, comments=True)[1:] for line in runnable]


def run_examples(page, cli, folder):
    """In their order, as a reader would. Gives the number that ran."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / "docs" / "images").mkdir(parents=True)
    names = {}
    count = 0
    for language, block in code_blocks(page):
        if language == "sh":
            for command in commands_in(block):
                status, _, said = cli(*command)
                assert status == 0, (command, said)
                count += 1
        elif language == "python" and not any(word in block for word in NOT_RUN):
            exec(compile(block, page.name, "exec"), names)
            count += 1
        elif language == "toml":
            (folder / "examples" / "page.toml").write_text(block)
            job = Job(folder / "examples" / "page.toml")
            status, _, said = cli("solve" if job.problem else "mesh", job.path)
            assert status == 0, said
            count += 1
    return count


def has_examples(page):
    return any(language in ("sh", "python", "toml") and "doctor" not in block for language, block in code_blocks(page))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)], ids=lambda page: page.stem)
def test_the_examples_run(page, cli, tmp_path, occ):
    assert run_examples(page, cli, tmp_path) > 0


@pytest.mark.slow
def test_the_tutorial_runs_in_calculix(cli, tmp_path, occ):
    if not shutil.which("ccx"):
        pytest.skip("CalculiX is not installed")
    blocks = dict(code_blocks(ROOT / "docs" / "tutorial.md"))
    assert (ROOT / "examples" / "flange.toml").read_text().startswith(blocks["toml"])
    assert cli("mesh", ROOT / "examples" / "flange.toml", "-o", "flange.inp", "-o", "flange.h5")[0] == 0
    deck = blocks["abaqus"].replace("*END STEP", "*NODE PRINT, NSET=bore\nU\n*END STEP")
    (tmp_path / "pressure.inp").write_text(deck)
    subprocess.run(["ccx", "pressure"], check=True, capture_output=True)
    moves = np.loadtxt(tmp_path / "pressure.dat", skiprows=3)[:, 1:3]
    mesh = gpubpm.read_mesh(tmp_path / "flange.h5")
    ours = gpubpm.fem.solve_elasticity(mesh, young=210e3, poisson=0.3, fixed={"seat": 0}, pressure={"bore": 20})
    on_bore = ours.values[np.unique(mesh.tags["bore"])]
    assert np.hypot(*moves.T).max() == pytest.approx(np.hypot(*on_bore[:, :2].T).max(), rel=1e-3)


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text())
    for link in re.findall(r'(?:\]\(|src=")([^)"]+)', prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_page_on_jobs_has_every_key():
    page = (ROOT / "docs" / "jobs.md").read_text()
    tables = [*schema.SCHEMA.values(), *schema.SIZE_KEYS.values(), schema.SHAPE_KEYS, schema.LAYER_KEYS]
    assert [key for table in tables for key in table if f"`{key}`" not in page] == []


def test_the_table_of_features_is_current():
    assert api.features_table() in (ROOT / "docs" / "features.md").read_text(), "run scripts/api.py"
