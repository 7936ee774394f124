"""Sizes on a surface: what its features ask for, and the reference surface that holds the result."""
