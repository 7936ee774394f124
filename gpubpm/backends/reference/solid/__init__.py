"""The twins of the kernels of bubbles in solids. Edits are stated one at a time, so they are slow."""
