"""True faces, through Open CASCADE. It is imported only when needed, and has no type annotations."""
