"""The interpreter of formulas."""

import numpy as np

from ...arrays import Array
from .. import constants
from .rows import Arguments

_UNARY = {
    constants.OP_ROOT: np.sqrt,
    constants.OP_FLOOR: np.floor,
    constants.OP_EXPONENTIAL: np.exp,
    constants.OP_LOGARITHM: np.log,
    constants.OP_SINE: np.sin,
}
_BINARY: dict[int, np.ufunc] = {
    constants.OP_ADD: np.add,
    constants.OP_SUBTRACT: np.subtract,
    constants.OP_MULTIPLY: np.multiply,
    constants.OP_DIVIDE: np.divide,
    constants.OP_MINIMUM: np.minimum,
    constants.OP_MAXIMUM: np.maximum,
    constants.OP_LESS: np.less,
    constants.OP_EQUAL: np.equal,
}


def program_values(a: Arguments, points: Array) -> Array:
    registers = np.zeros((constants.REGISTERS, len(points)))
    for operation, target, first, second, third in a.instructions:
        if operation == constants.OP_COORDINATE:
            registers[target] = points[:, first]
        elif operation == constants.OP_NUMBER:
            registers[target] = a.numbers[first]
        elif operation in _UNARY:
            registers[target] = _UNARY[operation](registers[first])
        elif operation in _BINARY:
            registers[target] = _BINARY[operation](registers[first], registers[second])
        else:
            registers[target] = np.where(registers[first] != 0, registers[second], registers[third])
    return registers[a.instructions[-1, 1]]


def lower_to_formula(i: Array, a: Arguments) -> None:
    values = program_values(a, a.points[i])
    a.sizes[i] = np.where(values > 0, np.minimum(a.sizes[i], values), constants.UNDEFINED_SIZE)
