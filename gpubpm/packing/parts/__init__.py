"""A mesh in parts. `method.py` has the steps; `plane/` and `solid/` have what depends on the kind of bubble."""
