"""From labels on a grid to smooth faces between them."""
