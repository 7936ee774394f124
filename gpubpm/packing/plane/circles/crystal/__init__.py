"""The crystal that packing starts from: grains of lattice under conformal maps, and growth where none fits."""
