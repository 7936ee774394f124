"""Formulas in the coordinates, evaluated by a walk over their syntax tree. Nothing reaches `eval`."""

import ast
import functools
import numbers
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import AXES, Array
from .errors import InputError, listing, place
from .hints import Function

MAX_LENGTH = 10_000
MAX_DEPTH = 200
ROUND_OFF = 32 * np.finfo(float).eps  # of a point on a curve, over its coordinates

_slack = ContextVar("slack", default=0.0)
_COORDINATES = {2: "x and y", 3: "x, y and z"}


def _hypot(*terms: Array) -> Array:
    """NumPy's takes ten times as long, and is needed only where a square would leave the range of floats."""
    squared = functools.reduce(np.add, map(np.square, terms))
    if np.size(squared) and np.max(squared) < 1e300 and all(np.all((squared > 1e-300) | (term == 0)) for term in terms):
        return np.sqrt(squared)
    return functools.reduce(np.hypot, terms)


_UNARY = ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "sign", "floor", "ceil"]
# name: (function, fewest arguments, most arguments)
_FUNCTIONS: dict[str, tuple[Function, int, int]] = {
    **{name: (getattr(np, name), 1, 1) for name in _UNARY},
    **{
        f"{prefix}{name}": (getattr(np, f"arc{name}"), 1, 1)
        for name in ("sin", "cos", "tan")
        for prefix in ("a", "arc")
    },
    **dict.fromkeys(("atan2", "arctan2"), (np.arctan2, 2, 2)),
    **dict.fromkeys(("min", "minimum"), (lambda *values: functools.reduce(np.minimum, values), 2, 100)),
    **dict.fromkeys(("max", "maximum"), (lambda *values: functools.reduce(np.maximum, values), 2, 100)),
    "hypot": (_hypot, 2, 2),
    "where": (np.where, 3, 3),
    "clip": (np.clip, 3, 3),
}
_OPERATORS: dict[type, Function] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
}
_COMPARISONS: dict[type, Function] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_NAMES: dict[str, Function] = {
    "r": lambda *at: _hypot(*at),
    "pi": lambda *at: np.pi,
    "e": lambda *at: np.e,
}
# In degrees, round the origin.
ANGLES: dict[str, Function] = {
    "lon": lambda x, y, z: np.degrees(np.arctan2(y, x)),
    "lat": lambda x, y, z: np.degrees(np.arctan2(z, _hypot(x, y))),
}


def syntax_of(text: str) -> ast.expr:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body


def parse_formula(text: str, dimension: int = 2) -> Function:
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula may have at most {MAX_LENGTH:,} characters, not {len(text):,}")
    try:
        return _compile(syntax_of(text), AXES[:dimension], 0)
    except SyntaxError as error:
        raise InputError(
            f"cannot read the formula {text[:200]!r}: {error.msg}, near column {error.offset or 1}"
        ) from None
    except (ValueError, RecursionError, MemoryError, OverflowError) as error:
        raise InputError(f"cannot read the formula {text[:200]!r}: {error or 'it is nested too deeply'}") from None


def _compile(node: ast.expr, axes: str, depth: int) -> Function:
    if depth > MAX_DEPTH:
        raise ValueError(f"it is nested more than {MAX_DEPTH} deep")

    def applied(operation: Function, operands: list[ast.expr]) -> Function:
        parts = [_compile(operand, axes, depth + 1) for operand in operands]
        return lambda *at: np.asarray(operation(*(part(*at) for part in parts)), dtype=float)

    match node:
        case ast.Constant(value=int() | float() as value):
            number = float(value)
            return lambda *at: number
        case ast.Name(id=name) if name in list(axes):
            return lambda *at: at[axes.index(name)]
        case ast.Name(id=name) if name in ANGLES and len(axes) == 3:
            return ANGLES[name]
        case ast.Name(id=name) if name in _NAMES:
            return _NAMES[name]
        case ast.Name(id=name):
            raise ValueError(f"unknown name {name!r}; the names are {listing([*axes, *_NAMES])}")
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return applied(_OPERATORS[type(op)], [left, right])
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return applied(_OPERATORS[type(op)], [operand])
        case ast.BoolOp(op, values):
            return applied(lambda *terms: functools.reduce(_OPERATORS[type(op)], terms), values)
        case ast.IfExp(test, body, orelse):
            return applied(np.where, [test, body, orelse])
        case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
            return applied(lambda r, *terms: _chain(ops, terms, r), [ast.Name("r"), left, *others])
        case ast.Call(ast.Name(id=name), args, []):
            if name not in _FUNCTIONS:
                raise ValueError(f"unknown function {name!r}; the functions are {listing(_FUNCTIONS, 50)}")
            function, fewest, most = _FUNCTIONS[name]
            if not fewest <= len(args) <= most:
                raise ValueError(f"{name} takes {fewest} argument(s), not {len(args)}")
            return applied(function, args)
    raise ValueError(f"{ast.unparse(node)[:60]!r} is not allowed")


@contextmanager
def equal_within(slack: float) -> Iterator[None]:
    """In the block, formulas take values that differ by no more than this for equal."""
    token = _slack.set(slack)
    try:
        yield
    finally:
        _slack.reset(token)


def _chain(ops: list[ast.cmpop], terms: tuple[Array, ...], r: Array) -> ArrayLike:
    """Values within round-off of each other count as equal, so that `r == 1` holds all along an arc."""
    holds = np.array(True)
    for op, left, right in zip(ops, terms, terms[1:], strict=False):
        gap = np.abs(np.subtract(left, right))
        equal = np.isfinite(gap) & (gap <= np.maximum(ROUND_OFF * np.maximum(np.abs(right), r), _slack.get()))
        holds = holds & _COMPARISONS[type(op)](np.where(equal, right, left), right)
    return holds


@dataclass(frozen=True)
class _Formula:
    """Pickles as its text."""

    text: str

    def __call__(self, *at: Array) -> ArrayLike:
        return _parsed(self.text, len(at))(*at)


_parsed = functools.lru_cache(maxsize=256)(parse_formula)


def _constant(value: float, *at: Array) -> float:
    return value


def as_function(value: object, what: str, dimension: int = 2) -> Function:
    """A number, a formula or a function, as a function of an array for each coordinate."""
    if isinstance(value, str):
        _parsed(value, dimension)
        return _Formula(value)
    if isinstance(value, numbers.Real):
        return functools.partial(_constant, float(value))
    if callable(value):
        return value
    kind = type(value).__name__
    raise InputError(f"{what} must be a number, a formula or a function of {_COORDINATES[dimension]}, not {kind}")


def called(function: Function, points: Array) -> ArrayLike:
    """On an array for each coordinate. A function that was written for one point gets them one by one."""
    with np.errstate(all="ignore"):
        try:
            return function(*(column.copy() for column in points.T))
        except (TypeError, ValueError) as error:
            if not re.search("truth value of an array|only .*arrays can be converted|ndarray", str(error)):
                raise
        return np.array([function(*point) for point in points.tolist()])


def values_at(function: Function, points: Array, what: str) -> Array:
    """Evaluate at points of shape (..., d), giving one value each."""
    flat = points.reshape(-1, points.shape[-1])
    values = _values(function, flat, what)
    # A point of a curve may lie a rounding outside it, where a root is not defined.
    for direction in np.kron(np.eye(flat.shape[1]), [[1], [-1]]) if np.isnan(values).any() else ():
        undefined = np.isnan(values)
        step = ROUND_OFF * np.abs(flat[undefined]).max(axis=1, keepdims=True, initial=0)
        values[undefined] = _values(function, flat[undefined] + step * direction, what)
    return values.reshape(points.shape[:-1])


def _values(function: Function, points: Array, what: str) -> Array:
    values = called(function, points) if len(points) else 0
    try:
        return np.array(np.broadcast_to(np.asarray(values, dtype=float), len(points)))
    except (TypeError, ValueError) as error:
        given = _COORDINATES[points.shape[-1]]
        raise InputError(f"{what} gets arrays of {given}, and must give one number for each point ({error})") from None


def finite_values_at(function: Function, points: Array, what: str) -> Array:
    values = values_at(function, points, what)
    require(np.isfinite(values), values, points, f"{what} must be finite")
    return values


def require(good: Array | np.bool, values: Array, points: Array, rule: str) -> None:
    """Raise an error that gives the first place where a rule is broken."""
    if not good.all():
        at = np.unravel_index(np.argmin(good), good.shape)
        raise InputError(f"{rule}, but it is {values[at].tolist()} at {place(points[at])}")
