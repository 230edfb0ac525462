"""Lenses, ports and cameras: project a point, cast a ray, and their Jacobians."""
