"""Turn formulas into programs for the interpreter of kernels/common/formulas.cuh: rows of numbers, and never source."""

import ast
import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..arrays import AXES, Array
from ..formula import syntax_of
from ..geometry.normalisation import Normalisation
from . import constants
from .base import Backend
from .bundles import Program
from .constants import INSTRUCTION_WIDTH, OP_COORDINATE, OP_NUMBER, REGISTERS

LARGEST_WHOLE_POWER = 64  # such a power is a product, which a negative base may have too

Value = int  # the number of the instruction that gives it


class Code(NamedTuple):
    """A program on the host."""

    instructions: Array  # (k, INSTRUCTION_WIDTH)
    numbers: Array

    def on(self, backend: Backend) -> Program:
        instructions = backend.share(self.instructions, np.int32)
        return Program(instructions, backend.share(self.numbers, np.float64), len(self.instructions))


class _UnsupportedError(Exception):
    """The interpreter lacks a function, or enough registers."""


def code_for_least(formulas: Sequence[str], normalisation: Normalisation) -> Code | None:
    """For the least of some sound formulas, in normalised coordinates. None if kernels cannot run it."""
    writer = _Writer(normalisation)
    try:
        least = reduce(writer.minimum, (writer.value_of(syntax_of(text)) for text in formulas))
        return writer.code(writer.emit(constants.OP_DIVIDE, least, writer.number(normalisation.scale)))
    except _UnsupportedError:
        return None


class _Writer:
    """Each value is computed once, however often a formula names it."""

    def __init__(self, normalisation: Normalisation) -> None:
        self.normalisation = normalisation
        self.steps: dict[tuple[int, ...], Value] = {}  # an operation with its operands
        self.numbers: list[float] = []

    def emit(self, operation: int, *operands: int) -> Value:
        return self.steps.setdefault((operation, *operands), len(self.steps))

    def number(self, value: float) -> Value:
        self.numbers.append(value)
        return self.emit(OP_NUMBER, len(self.numbers) - 1)

    def add(self, a: Value, b: Value) -> Value:
        return self.emit(constants.OP_ADD, a, b)

    def subtract(self, a: Value, b: Value) -> Value:
        return self.emit(constants.OP_SUBTRACT, a, b)

    def multiply(self, a: Value, b: Value) -> Value:
        return self.emit(constants.OP_MULTIPLY, a, b)

    def divide(self, a: Value, b: Value) -> Value:
        return self.emit(constants.OP_DIVIDE, a, b)

    def minimum(self, a: Value, b: Value) -> Value:
        return self.emit(constants.OP_MINIMUM, a, b)

    def maximum(self, a: Value, b: Value) -> Value:
        return self.emit(constants.OP_MAXIMUM, a, b)

    def less(self, a: Value, b: Value) -> Value:
        return self.emit(constants.OP_LESS, a, b)

    def equal(self, a: Value, b: Value) -> Value:
        return self.emit(constants.OP_EQUAL, a, b)

    def negated(self, a: Value) -> Value:
        return self.subtract(self.number(0), a)

    def is_false(self, a: Value) -> Value:
        return self.equal(a, self.number(0))

    def both(self, a: Value, b: Value) -> Value:
        return self.is_false(self.add(self.is_false(a), self.is_false(b)))

    def either(self, a: Value, b: Value) -> Value:
        return self.is_false(self.multiply(self.is_false(a), self.is_false(b)))

    def hypot(self, *terms: Value) -> Value:
        return self.emit(constants.OP_ROOT, reduce(self.add, (self.multiply(term, term) for term in terms)))

    def cosine(self, a: Value) -> Value:
        return self.emit(constants.OP_SINE, self.add(a, self.number(math.pi / 2)))

    def tanh(self, a: Value) -> Value:
        grown = self.emit(constants.OP_EXPONENTIAL, self.add(a, a))
        return self.subtract(self.number(1), self.divide(self.number(2), self.add(grown, self.number(1))))

    def remainder(self, a: Value, b: Value) -> Value:
        return self.subtract(a, self.multiply(b, self.emit(constants.OP_FLOOR, self.divide(a, b))))

    def power(self, base: Value, exponent: ast.expr) -> Value:
        match exponent:
            case ast.Constant(value=int() | float() as count) if count in range(1, LARGEST_WHOLE_POWER + 1):
                return reduce(self.multiply, [base] * int(count))
        logarithm = self.emit(constants.OP_LOGARITHM, base)
        return self.emit(constants.OP_EXPONENTIAL, self.multiply(self.value_of(exponent), logarithm))

    def coordinate(self, axis: int) -> Value:
        """In the user's lengths."""
        scaled = self.multiply(self.emit(OP_COORDINATE, axis), self._shared(self.normalisation.scale))
        return self.add(scaled, self._shared(float(self.normalisation.centre[axis])))

    def _shared(self, value: float) -> Value:
        """A number that keeps its instruction. Others get one for each use, so that they hold no register for long."""
        return self.emit(OP_NUMBER, self.numbers.index(value)) if value in self.numbers else self.number(value)

    def value_of(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=int() | float() as value):
                return self.number(float(value))
            case ast.Name(id="r"):
                return self.hypot(*map(self.coordinate, range(3)))
            case ast.Name(id=name):
                return self.coordinate(AXES.index(name)) if name in AXES else self.number(getattr(math, name))
            case ast.BinOp(left, ast.Pow(), right):
                return self.power(self.value_of(left), right)
            case ast.BinOp(left, op, right):
                return self._applied(type(op), [left, right])
            case ast.UnaryOp(op, operand):
                return self._applied(type(op), [operand])
            case ast.BoolOp(op, values):
                return self._applied(type(op), values)
            case ast.IfExp(test, body, orelse):
                return self._applied("where", [test, body, orelse])
            case ast.Compare(left, ops, others):
                pairs = zip(ops, [left, *others], others, strict=False)
                return reduce(self.multiply, (self._applied(type(op), [a, b]) for op, a, b in pairs))
            case ast.Call(ast.Name(id=name), operands):
                return self._applied(name, operands)
        raise _UnsupportedError

    def _applied(self, operation: type | str, operands: list[ast.expr]) -> Value:
        if operation not in _OPERATIONS:
            raise _UnsupportedError
        return _OPERATIONS[operation](self, *map(self.value_of, operands))

    def code(self, result: Value) -> Code:
        """A register is free again after the last instruction that reads it."""
        steps = list(self.steps)[: result + 1]
        reads = [() if operation in (OP_COORDINATE, OP_NUMBER) else operands for operation, *operands in steps]
        last_read = {value: step for step, values in enumerate(reads) for value in values}
        free = list(range(REGISTERS))
        instructions = np.zeros((len(steps), INSTRUCTION_WIDTH), np.int32)
        for step, (operation, *operands) in enumerate(steps):
            sources = [instructions[value, 1] for value in reads[step]] or operands
            free += [instructions[value, 1] for value in dict.fromkeys(reads[step]) if last_read[value] == step]
            if not free:
                raise _UnsupportedError
            instructions[step, : 2 + len(sources)] = operation, free.pop(), *sources
        return Code(instructions, np.array(self.numbers))


def _direct(operation: int) -> Callable[..., Value]:
    return lambda writer, *operands: writer.emit(operation, *operands)


def _folded(pairwise: Callable[[_Writer, Value, Value], Value]) -> Callable[..., Value]:
    return lambda writer, *operands: reduce(lambda a, b: pairwise(writer, a, b), operands)


_OPERATIONS: dict[type | str, Callable[..., Value]] = {
    ast.Add: _Writer.add,
    ast.Sub: _Writer.subtract,
    ast.Mult: _Writer.multiply,
    ast.Div: _Writer.divide,
    ast.Mod: _Writer.remainder,
    ast.USub: _Writer.negated,
    ast.UAdd: lambda writer, a: a,
    ast.Not: _Writer.is_false,
    **dict.fromkeys((ast.And, ast.BitAnd), _folded(_Writer.both)),
    **dict.fromkeys((ast.Or, ast.BitOr), _folded(_Writer.either)),
    ast.Lt: _Writer.less,
    ast.Gt: lambda writer, a, b: writer.less(b, a),
    ast.LtE: lambda writer, a, b: writer.add(writer.less(a, b), writer.equal(a, b)),
    ast.GtE: lambda writer, a, b: writer.add(writer.less(b, a), writer.equal(a, b)),
    ast.Eq: _Writer.equal,
    ast.NotEq: lambda writer, a, b: writer.is_false(writer.equal(a, b)),
    **dict.fromkeys(("min", "minimum"), _folded(_Writer.minimum)),
    **dict.fromkeys(("max", "maximum"), _folded(_Writer.maximum)),
    "clip": lambda writer, a, low, high: writer.minimum(writer.maximum(a, low), high),
    "abs": lambda writer, a: writer.maximum(a, writer.negated(a)),
    "where": _direct(constants.OP_WHERE),
    "sqrt": _direct(constants.OP_ROOT),
    "floor": _direct(constants.OP_FLOOR),
    "ceil": lambda writer, a: writer.negated(writer.emit(constants.OP_FLOOR, writer.negated(a))),
    "exp": _direct(constants.OP_EXPONENTIAL),
    "log": _direct(constants.OP_LOGARITHM),
    "log10": lambda writer, a: writer.divide(writer.emit(constants.OP_LOGARITHM, a), writer.number(math.log(10))),
    "sin": _direct(constants.OP_SINE),
    "cos": _Writer.cosine,
    "tan": lambda writer, a: writer.divide(writer.emit(constants.OP_SINE, a), writer.cosine(a)),
    "tanh": _Writer.tanh,
    "hypot": _Writer.hypot,
}
