"""Brown's lens model."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from videogrammetry._arrays import Floats
from videogrammetry._jit import jit, jit_helper
from videogrammetry.optics._parameters import Parameterised


class LensModel(Protocol):
    """What a camera needs of a lens. A slope is a ray's (x/z, y/z) in the air behind any port."""

    NAMES: ClassVar[tuple[str, ...]]

    @property
    def parameters(self) -> Floats: ...

    @property
    def focal_px(self) -> float: ...

    def with_parameters(self, values: Floats) -> Self: ...

    def project(self, slopes: Floats) -> tuple[Floats, Floats, Floats]:
        """Pixels (n, 2), and their derivatives by slope (n, 2, 2) and by parameter (n, 2, k)."""

    def slopes(self, pixels: Floats) -> Floats:
        """The inverse of `project`."""


@dataclass(frozen=True)
class Lens(Parameterised):
    """Focal lengths and principal point in pixels, and the terms that distort a ray, as in OpenCV."""

    NAMES: ClassVar[tuple[str, ...]] = ("fx", "fy", "cx", "cy", "k1", "k2", "k3", "p1", "p2")

    fx: float
    fy: float
    cx: float
    cy: float
    k1: float = 0.0
    k2: float = 0.0
    k3: float = 0.0
    p1: float = 0.0
    p2: float = 0.0

    @property
    def focal_px(self) -> float:
        return (self.fx + self.fy) / 2

    def project(self, slopes: Floats) -> tuple[Floats, Floats, Floats]:
        values = self.parameters
        focal = values[:2]
        distorted, by_slope, by_term = brown(np.ascontiguousarray(slopes), values[4:])
        by_parameter = np.zeros((len(slopes), 2, 9))
        by_parameter[:, 0, 0], by_parameter[:, 1, 1] = distorted.T
        by_parameter[:, 0, 2] = by_parameter[:, 1, 3] = 1
        by_parameter[:, :, 4:] = by_term * focal[:, None]
        return distorted * focal + values[2:4], by_slope * focal[:, None], by_parameter

    def slopes(self, pixels: Floats) -> Floats:
        values = self.parameters
        return invert_brown(np.ascontiguousarray((pixels - values[2:4]) / values[:2]), values[4:])


@jit_helper
def _brown_at(x: float, y: float, terms: Floats) -> tuple[float, float, float, float, float]:
    """The moved point, and the three distinct entries of its symmetric Jacobian."""
    k1, k2, k3, p1, p2 = terms[0], terms[1], terms[2], terms[3], terms[4]
    r2 = x * x + y * y
    radial = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
    growth = 2 * (k1 + r2 * (2 * k2 + 3 * r2 * k3))
    return (
        x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
        y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y),
        radial + growth * x * x + 2 * p1 * y + 6 * p2 * x,
        growth * x * y + 2 * p1 * x + 2 * p2 * y,
        radial + growth * y * y + 2 * p2 * x + 6 * p1 * y,
    )


@jit
def brown(points: Floats, terms: Floats) -> tuple[Floats, Floats, Floats]:
    """Move `points` (n, 2) by k1, k2, k3, p1, p2; also the derivatives by point (n, 2, 2) and by term (n, 2, 5)."""
    count = len(points)
    moved, by_point, by_term = np.empty((count, 2)), np.empty((count, 2, 2)), np.empty((count, 2, 5))
    for i in range(count):
        x, y = points[i, 0], points[i, 1]
        moved[i, 0], moved[i, 1], by_point[i, 0, 0], cross, by_point[i, 1, 1] = _brown_at(x, y, terms)
        by_point[i, 0, 1] = by_point[i, 1, 0] = cross
        r2 = power = x * x + y * y
        for k in range(3):
            by_term[i, 0, k], by_term[i, 1, k] = x * power, y * power
            power *= r2
        by_term[i, 0, 3] = by_term[i, 1, 4] = 2 * x * y
        by_term[i, 0, 4], by_term[i, 1, 3] = r2 + 2 * x * x, r2 + 2 * y * y
    return moved, by_point, by_term


@jit
def invert_brown(moved: Floats, terms: Floats) -> Floats:
    """The points that `brown` takes to `moved` (n, 2); NaN where the polynomial has folded back."""
    points = np.full((len(moved), 2), np.nan)
    for i in range(len(moved)):
        x, y = moved[i, 0], moved[i, 1]
        for _ in range(30):
            u, v, xx, xy, yy = _brown_at(x, y, terms)
            u, v, determinant = u - moved[i, 0], v - moved[i, 1], xx * yy - xy * xy
            if not (determinant > 0 and xx > 0):
                break
            x -= (yy * u - xy * v) / determinant
            y -= (xx * v - xy * u) / determinant
            if u * u + v * v < 1e-18:
                points[i, 0], points[i, 1] = x, y
                break
    return points
