"""Wall layers in a solid: stacks of prisms grow from the boundary mesh, and bubbles fill the core that they leave."""
