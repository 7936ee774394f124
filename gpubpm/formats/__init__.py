"""Other programs' files: `shapes/` reads geometry, and `meshes/` reads and writes meshes."""
