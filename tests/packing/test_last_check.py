"""Faults are planted in a finished mesh, and must be found and placed."""

import numpy as np
import pytest

import gpubpm
from gpubpm import run
from gpubpm.packing.plane import assemble

PLATE = gpubpm.Rectangle((0, 0), (2, 1)) | gpubpm.Disk((1.5, 0.5), 0.3).named("core")


def _turn_over(cells, cell):
    cells[cell] = cells[cell, ::-1]


def _double(cells, cell):
    cells[cell] = cells[np.flatnonzero(np.isin(cells, cells[cell]).sum(axis=1) == 2)[0]]


@pytest.mark.parametrize("backend", ["cpu", "stand-in", "numpy"], indirect=True)
@pytest.mark.parametrize(("spoil", "fault"), [(_turn_over, "turned over"), (_double, "no triangle beyond it, or two")])
def test_a_spoilt_cell(spoil, fault, backend, monkeypatch):
    numbered = assemble.numbered

    def spoilt(work, *given):
        found = numbered(work, *given)
        cell = np.hypot(*(found.points[found.cells].mean(axis=1) - (0.55, 0.55)).T).argmin()
        spoil(found.cells, cell)
        found.on_backend.cells[:] = work.backend.upload(found.cells, np.int64)
        return found

    monkeypatch.setattr(assemble, "numbered", spoilt)
    with pytest.raises(gpubpm.InputError, match=rf"last check: .*{fault} near \(0\.[3-7]\d*, 0\.[3-7]"):
        gpubpm.generate(gpubpm.Rectangle((0, 0), (1, 1)), 0.2, backend=backend, finish=False)


def test_a_wrong_region(monkeypatch):
    monkeypatch.setattr(assemble, "regions_by_constraints", lambda cells, *_: np.zeros(len(cells), np.int32))
    with pytest.raises(gpubpm.InputError, match=r"a region has the wrong area near \(1\.[2-7]"):
        gpubpm.generate(PLATE, 0.1)


@pytest.mark.parametrize("straight", [True, False])
def test_lost_edges(straight, monkeypatch):
    check = assemble.check_outline

    def without_some(domain, points, edges, owner, middles):
        lost = np.flatnonzero(domain.chains.straight[owner] == straight)[4:8]
        check(domain, points, *(np.delete(rows, lost, axis=0) for rows in (edges, owner, middles)))

    monkeypatch.setattr(assemble, "check_outline", without_some)
    with pytest.raises(gpubpm.InputError, match="do not follow the outline near"):
        gpubpm.generate(PLATE, 0.1)


def test_an_unexpected_error_is_one_line_unless_debugging(cli, monkeypatch, tmp_path):
    (tmp_path / "a.txt").write_text("0 0\n1 0\n0 1")
    monkeypatch.setattr(run, "generate", lambda *_, **__: 1 / 0)
    status, _, said = cli("mesh", "a.txt")
    assert (status, said.count("\n")) == (1, 1)
    assert "ZeroDivisionError" in said
    assert "--debug" in said
    with pytest.raises(ZeroDivisionError):
        cli("mesh", "a.txt", "--debug")
