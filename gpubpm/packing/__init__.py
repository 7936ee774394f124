"""Packing bubbles into a domain. `method.py` holds the whole method."""
