"""Sizes on a surface: what its features ask for, and the guide that holds the result."""
