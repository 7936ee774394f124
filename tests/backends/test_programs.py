"""Formulas in kernels, against NumPy's values of the same text."""

import numpy as np
import pytest
from checks import assert_same
from hypothesis import given
from hypothesis import strategies as st
from solids import box

import gpubpm
from gpubpm.backends import choose_backend
from gpubpm.backends.constants import UNDEFINED_SIZE
from gpubpm.backends.programs import code_for_least
from gpubpm.formula import parse_formula
from gpubpm.geometry.normalisation import Normalisation

FRAME = Normalisation(np.array([0.3, -2.0, 5.0]), 3.0)
POINTS = np.random.default_rng(0).uniform(-1, 1, (203, 3))


def assert_agrees(text, backend):
    chosen = choose_backend(backend)
    sizes = chosen.full(len(POINTS), np.inf, np.float32)
    program = code_for_least([text], FRAME).on(chosen)
    chosen.kernels.lower_to_formula(len(POINTS), program, points=chosen.upload(POINTS, np.float64), sizes=sizes)
    with np.errstate(all="ignore"):
        values = parse_formula(text, 3)(*FRAME.world(POINTS).T) / FRAME.scale + np.zeros(len(POINTS))
        expected = np.where(values > 0, values, UNDEFINED_SIZE).astype(np.float32)
    assert chosen.download(sizes) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "0.1 + 0.02 * r - +x / 50",
        "2 + sin(900 * x) * cos(y) + tan(z / 9) + tanh(300 * x)",
        "exp(-200 * x^2) + exp(9 * y) + log(z) + log10(1e-9 * z) + 9",
        "z ^ -1.3 + x ^ 3 + 2 ^ y + 40",
        "sqrt(x)",
        "log(x)",
        "min(1, sqrt(x), z) + max(y, x, 0.5) + clip(x, 0, 1) + abs(y) + hypot(x, y)",
        "3 + floor(x) % 2 + ceil(y) / 9 + y % -0.7",
        "1 + (0 < x <= 2) + 2 * (x > 1 or not y >= -2) + 4 * ((x < 1) & (z != 4)) + (floor(x) == 1)",
        "pi if x > 0 else where(y < -2, e, sqrt(x))",
    ],
)
def test_each_backend_gives_the_formulas_values(text, backend):
    assert_agrees(text, backend)


def _joined(terms):
    forms = st.sampled_from(["({} + {})", "({} * {})", "min({}, {})", "hypot({}, {})", "({} + sin({}) ^ 2)"])
    return st.builds(str.format, forms, terms, terms)


@given(st.recursive(st.sampled_from(["abs(x)", "z", "r", "0.3", "3"]), _joined, max_leaves=12))
def test_registers_are_shared_without_harm(text):
    assert_agrees(text, "cpu")


@pytest.mark.parametrize("text", ["0.2 + atan(x) / 9", "".join(f"{k} * x + (" for k in range(40)) + "1" + ")" * 40])
def test_what_kernels_cannot_run_has_no_program(text):
    assert code_for_least([text], FRAME) is None


def test_a_formula_that_only_the_host_can_evaluate_gives_the_functions_mesh():
    """Kernels refuse a sine of so large an angle."""
    cube = gpubpm.Solid(*box(1, 1, 1))
    by_formula = gpubpm.generate(cube, "0.1 + 0.05 * x + 0 * sin(1e9 * (1 + x))", finish=False)
    assert_same(by_formula, gpubpm.generate(cube, lambda x, y, z: 0.1 + 0.05 * x, finish=False))


def test_a_size_that_is_undefined_only_at_some_sites_is_refused():
    in_thin_disk = "max(abs(x - 0.434) - 3e-4, hypot(y - 0.5, z - 0.5) - 0.4)"
    with pytest.raises(gpubpm.InputError, match=r"must be positive, but it is nan at \(0\.43"):
        gpubpm.generate(gpubpm.Solid(*box(1, 1, 1)), f"0.05 + 0 * sqrt({in_thin_disk})")
