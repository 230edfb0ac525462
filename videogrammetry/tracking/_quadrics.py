"""The surface round each dot, as a quadric through its neighbours."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from videogrammetry._arrays import Floats, Ints, tangents, unit

NEIGHBOURS = 12


class Quadrics(NamedTuple):
    neighbours: Ints
    heights: Floats
    """Each dot's distance from its quadric, in spacings, reduced where the quadric is extrapolated."""
    normals: Floats
    bends: Floats
    """(n, 3, 3, 3): a step s along the surface leaves its tangent plane by the vector s·bend·s."""


def fit_quadrics(points: Floats, normals: Floats) -> Quadrics:
    """For more than `NEIGHBOURS` points. No dot takes part in its own fit."""
    distances, neighbours = KDTree(points).query(points, range(2, NEIGHBOURS + 2))
    spacing = np.median(distances[:, 2])
    normals = unit(normals[neighbours].sum(axis=1))
    first, second = tangents(normals)
    offsets = (points[neighbours] - points[:, None]) / spacing
    u, v, w = np.moveaxis(offsets @ np.dstack([first, second, normals]), 2, 0)
    design = np.dstack([np.ones_like(u), u, v, u * u, 2 * u * v, v * v])
    weighted = design.transpose(0, 2, 1) / (0.5 + u * u + v * v)[:, None]
    shares = np.linalg.solve(weighted @ design + np.diag([1e-9, 1e-4, 1e-4, 1e-2, 1e-2, 1e-2]), weighted)
    terms = (shares @ w[..., None])[..., 0]
    heights = np.abs(terms[:, 0]) / np.maximum(np.abs(shares[:, 0]).sum(axis=1) / 1.6, 1) ** 2
    plane = np.dstack([first, second])
    forms = plane @ terms[:, [3, 4, 4, 5]].reshape(-1, 2, 2) @ plane.transpose(0, 2, 1) / spacing
    return Quadrics(
        neighbours,
        heights,
        unit(normals - (plane @ terms[:, 1:3, None])[..., 0]),
        forms[..., None] * normals[:, None, None],
    )
