"""Shapes in the plane: exact curves, their arrangement, and the domain that they bound."""
