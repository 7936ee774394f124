"""Formulas and functions as users write them, and what a process pool needs."""

import math
import pickle

import numpy as np
import pytest
from checks import EXAMPLES, assert_same, assert_valid, tag_length, unit_square

import gpubpm
from gpubpm import Disk, InputError, Rectangle, generate
from gpubpm.formula import as_function, values_at
from gpubpm.sizing import Curvature, Distance, Grid, Metric, Minimum, OnMesh


@pytest.mark.parametrize("where", ["r == 3", "r >= 3", "x^2 + y^2 == 9", "not r < 3", "not r != 3"])
def test_comparisons_hold_on_an_arc_to_round_off(where):
    mesh = generate((Disk(radius=3) & Rectangle((0.1, 0.2), (9, 9))).tag("rim", where), 0.1)
    assert tag_length(mesh, "rim") == pytest.approx(3 * (np.arccos(0.1 / 3) - np.arcsin(0.2 / 3)), rel=1e-3)


@pytest.mark.parametrize("size", ["0.08 + 0.1 * sqrt(1 - r^2)", lambda x, y: 0.08 + 0.1 * np.arccos(np.hypot(x, y))])
def test_roots_are_defined_on_the_rim_but_not_beyond(size):
    assert_valid(generate(Disk(), size))
    with pytest.raises(InputError, match="nan at"):
        generate(Disk(radius=1.0001), size)


def test_a_size_that_is_infinite_everywhere_is_refused():
    with pytest.raises(InputError, match="infinite"):
        generate(unit_square(), "9**9**9**9")
    assert_same(generate(unit_square(), ["0.1 + 0 * x"]), generate(unit_square(), ["0.1 + 0 * x", "0.1 / x"]))


def test_functions_written_for_one_point():
    stepped = generate(unit_square(), lambda x, y: 0.1 if x < 0.5 else 0.2)
    assert_same(stepped, generate(unit_square(), "0.1 if x < 0.5 else 0.2"))
    metric = Metric(lambda x, y: [[100 * math.exp(x), 0], [0, max(y, 50)]])
    assert metric([0, 1], [0, 60]) == pytest.approx(np.array([np.diag([100, 50]), np.diag([100 * np.e, 60])]))


def test_every_public_object_pickles():
    def copied(thing):
        return pickle.loads(pickle.dumps(thing))

    square = unit_square()
    mesh, wing = generate(square, 0.2), gpubpm.read_domain(EXAMPLES / "wing.dat")
    adapted = gpubpm.adapt.solve(square, nodes=150, source=1)
    metrics = [Metric((100, 0, "50 + x")), Metric.from_hessian((2, "x", 90), largest=0.2)]
    metrics += [metrics[0].intersect(metrics[1]), Metric.on_mesh(mesh, metrics[0](*mesh.points.T)).bounded(largest=0.1)]
    sizes = [Distance("left", 0.1), Grid([[0.1, 0.2]] * 2, (0, 0, 1, 1)), OnMesh(mesh, np.full(len(mesh.points), 0.2))]
    for size in [*metrics, *sizes, Minimum(Curvature(20), "0.2 - 0.1 * x")]:
        assert_same(generate(*copied((square, size))), generate(square, size))
    assert copied(wing).default_size().size == wing.default_size().size
    assert copied(mesh).quality() == copied(mesh.quality()) == mesh.quality()
    assert copied(adapted).solution(0.4, 0.5) == adapted.solution(0.4, 0.5)
    assert str(copied(InputError("why"))) == "why"


def test_a_formula_has_a_name_for_each_axis():
    assert values_at(as_function("z + r", "it", 3), np.array([[1.0, 2, 2]]), "it") == [5]
    with pytest.raises(gpubpm.InputError, match="unknown name 'z'"):
        as_function("z", "it")
