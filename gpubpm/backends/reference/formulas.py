"""The interpreter of formulas."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from .. import constants
from .rows import Arguments

_FUNCTIONS: dict[int, Callable[..., Array]] = {
    constants.OP_ADD: lambda a, b, _: a + b,
    constants.OP_SUBTRACT: lambda a, b, _: a - b,
    constants.OP_MULTIPLY: lambda a, b, _: a * b,
    constants.OP_DIVIDE: lambda a, b, _: a / b,
    constants.OP_MINIMUM: lambda a, b, _: np.minimum(a, b),
    constants.OP_MAXIMUM: lambda a, b, _: np.maximum(a, b),
    constants.OP_LESS: lambda a, b, _: a < b,
    constants.OP_EQUAL: lambda a, b, _: a == b,
    constants.OP_WHERE: lambda a, b, c: np.where(a != 0, b, c),
    constants.OP_ROOT: lambda a, *_: np.sqrt(a),
    constants.OP_FLOOR: lambda a, *_: np.floor(a),
    constants.OP_EXPONENTIAL: lambda a, *_: np.exp(a),
    constants.OP_LOGARITHM: lambda a, *_: np.log(a),
    constants.OP_SINE: lambda a, *_: np.sin(a),
}


def program_values(a: Arguments, points: Array) -> Array:
    registers = np.zeros((constants.REGISTERS, len(points)))
    for operation, target, *operands in a.instructions:
        if operation == constants.OP_COORDINATE:
            registers[target] = points[:, operands[0]]
        elif operation == constants.OP_NUMBER:
            registers[target] = a.numbers[operands[0]]
        else:
            registers[target] = _FUNCTIONS[operation](*(registers[operand] for operand in operands))
    return registers[a.instructions[-1, 1]]


def lower_to_formula(i: Array, a: Arguments) -> None:
    values = program_values(a, a.points[i])
    a.sizes[i] = np.where(values > 0, np.minimum(a.sizes[i], values), constants.UNDEFINED_SIZE)
