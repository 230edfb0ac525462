"""Choosing between two sheets that claim the same marks.

On a regular grid, matching every dot with its neighbour gives a surface as smooth as the true one, at another depth.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
from scipy.spatial import KDTree

from videogrammetry._arrays import Floats
from videogrammetry.optics._camera import Camera
from videogrammetry.targets._marks import Dots
from videogrammetry.tracking._candidates import Matches


@dataclass(frozen=True, eq=False)
class Evidence:
    cameras: Sequence[Camera]
    dots: Sequence[Dots]
    spacing: float
    given: Floats | None = None
    """Points (n, 3) that the user has matched in this epoch."""
    expected: Floats | None = None
    """The points of a neighbouring epoch."""

    def prefer(self, first: Matches, second: Matches) -> int:
        """1 for the first, -1 for the second, and 0 if nothing tells them apart. The strongest evidence goes first."""

        def both(cost: Callable[[Matches], SupportsFloat], ratio: float) -> tuple[float, float, float]:
            return float(cost(first)), float(cost(second)), ratio

        tests = [] if self.given is None else [(self._gap(first, self.given), self._gap(second, self.given), 3.0)]
        tests += [
            both(lambda sheet: 1 / (sheet.rays - 1).sum(), 1.6),
            both(lambda sheet: np.mean(sheet.misses_px**2) + 1e-4, 2.5),
            both(lambda sheet: np.median(sheet.shape_misfits) + 0.005, 1.6),
            (self._unexplained(first, second) + 2, self._unexplained(second, first) + 2, 2.5),
        ]
        if self.expected is not None and len(self.expected):
            tests.append((self._gap(first, self.expected), self._gap(second, self.expected), 2.5))
        return next((verdict for test in tests if (verdict := _clearly_less(*test))), 0)

    def _gap(self, sheet: Matches, points: Floats) -> float:
        nearest = KDTree(sheet.points).query(points)[1]
        heights = ((points - sheet.points[nearest]) * sheet.normals[nearest]).sum(axis=1)
        return float(np.median(np.abs(heights))) + 0.02 * self.spacing

    def _unexplained(self, sheet: Matches, rival: Matches) -> int:
        """How many of the rival's marks `sheet` leaves unmatched, although on it a second camera would see them."""
        count = 0
        for index, (camera, dots) in enumerate(zip(self.cameras, self.dots, strict=True)):
            own = sheet[sheet.marks[:, index] >= 0]
            spare = np.setdiff1d(rival.marks[:, index], [-1, *own.marks[:, index]])
            if not (len(spare) and len(own)):
                continue
            beside = own[KDTree(dots.centres[own.marks[:, index]]).query(dots.centres[spare])[1]]
            origins, directions = camera.cast(dots.centres[spare])
            reaches = ((beside.points - origins) * beside.normals).sum(axis=1) / (directions * beside.normals).sum(
                axis=1
            )
            points = origins + reaches[:, None] * directions
            others = [other for other in self.cameras if other is not camera]
            count += int(np.any([other.in_frame(other.project(points), 15) for other in others], axis=0).sum())
        return count


def _clearly_less(first: float, second: float, ratio: float) -> int:
    return int(first * ratio < second) - int(second * ratio < first)
