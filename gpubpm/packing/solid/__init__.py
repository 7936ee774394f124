"""Balls: bubbles that fill a solid, and are joined into tetrahedra."""
