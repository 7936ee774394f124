"""The kernels' constants, read from their source so that each is written once. constants.pyi lists them."""

from .source import shared_constants

globals().update(shared_constants())
