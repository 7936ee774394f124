"""The twins of the kernels of bubbles on surfaces."""
