"""Bubbles on surfaces. They keep the triangles between them throughout, so the surface keeps its topology."""
