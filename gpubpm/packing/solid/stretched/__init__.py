"""Ellipsoids: an earlier mesh of a solid is edited until it follows a metric."""
