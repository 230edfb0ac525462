"""Snell's law through a flat pane with air behind it and water before it."""

import numpy as np

from videogrammetry._arrays import Floats
from videogrammetry._jit import jit


@jit
def aim_through_pane(
    points: Floats, normal: Floats, distance: float, thickness: float, glass: float, water: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """The directions in air of the rays from the origin that reach `points` (n, 3) through the pane.

    Also their derivatives by point (n, 3, 3), by the unit `normal` (n, 3, 3) and by `distance` (n, 3).
    A direction is `normal + s * radial`; solving for s, not for an angle, keeps the axis regular.
    """
    count = len(points)
    aims, by_distance = np.empty((count, 3)), np.empty((count, 3))
    by_point, by_normal = np.empty((count, 3, 3)), np.empty((count, 3, 3))
    radial = np.empty(3)
    glass_excess, water_excess = glass * glass - 1, water * water - 1
    for i in range(count):
        axial = points[i, 0] * normal[0] + points[i, 1] * normal[1] + points[i, 2] * normal[2]
        for j in range(3):
            radial[j] = points[i, j] - axial * normal[j]
        radius2 = radial[0] ** 2 + radial[1] ** 2 + radial[2] ** 2
        depth = axial - distance - thickness
        s = 1 / (distance + thickness / glass + depth / water) if depth > 0 else np.nan
        in_glass = in_water = slope = 1.0
        for _ in range(50):  # the reach is concave in s, so Newton's steps climb to the root from below
            in_glass = 1 / np.sqrt(glass * glass + glass_excess * s * s * radius2)
            in_water = 1 / np.sqrt(water * water + water_excess * s * s * radius2)
            miss = s * (distance + thickness * in_glass + depth * in_water) - 1
            slope = distance + thickness * glass * glass * in_glass**3 + depth * water * water * in_water**3
            if not abs(miss) > 1e-14:
                break
            s -= miss / slope
        s_by_axial = -s * in_water / slope
        s_by_distance = -s * (1 - in_water) / slope
        s_by_radius2 = s**3 * (thickness * glass_excess * in_glass**3 + depth * water_excess * in_water**3) / slope / 2
        for j in range(3):
            aims[i, j] = normal[j] + s * radial[j]
            by_distance[i, j] = s_by_distance * radial[j]
            for k in range(3):
                same = 1.0 if j == k else 0.0
                s_by_point = s_by_axial * normal[k] + 2 * s_by_radius2 * radial[k]
                s_by_normal = (s_by_axial - 2 * s_by_radius2 * axial) * radial[k]
                by_point[i, j, k] = s * (same - normal[j] * normal[k]) + radial[j] * s_by_point
                by_normal[i, j, k] = same * (1 - s * axial) - s * normal[j] * radial[k] + radial[j] * s_by_normal
    return aims, by_point, by_normal, by_distance


def trace_through_pane(
    aims: Floats, normal: Floats, distance: float, thickness: float, glass: float, water: float
) -> tuple[Floats, Floats]:
    """Where the rays from the origin along the unit `aims` (n, 3) enter the water, and their directions there."""
    cosine = aims @ normal
    cosine = np.where(cosine > 0, cosine, np.nan)[:, None]
    across = aims - cosine * normal
    sine2 = 1 - cosine**2
    origins = (distance + thickness) * normal + across * (distance / cosine + thickness / np.sqrt(glass**2 - sine2))
    return origins, (across + np.sqrt(water**2 - sine2) * normal) / water
