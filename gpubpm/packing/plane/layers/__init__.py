"""Wall layers. Rays leave the wall's nodes, the strips between them are stacked, and bubbles fill the core."""
