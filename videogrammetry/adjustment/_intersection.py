"""Points from their marks in cameras that are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from videogrammetry._arrays import Floats, Ints
from videogrammetry.optics._camera import Camera, Rays


@dataclass(frozen=True, eq=False)
class Intersection:
    points: Floats
    residuals_px: Floats
    """(camera, point, 2) projected minus marked."""
    covariances: Floats
    """(point, 3, 3) from the marks' noise alone."""
    modes: Floats
    """(point, 3, mode): how the points move with the cameras' errors."""

    @property
    def rays(self) -> Ints:
        return np.isfinite(self.residuals_px[..., 0]).sum(axis=0)

    @property
    def sigmas(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariances, 0, 1, 2) + np.square(self.modes).sum(axis=2))


def closest_points(rays: Rays) -> Floats:
    """The points (point, 3) nearest to `rays` (camera, point, 3), of which NaN is unseen."""
    seen = np.isfinite(rays.directions).all(axis=2, keepdims=True)
    directions, origins = np.where(seen, rays.directions, 0), np.where(seen, rays.origins, 0)
    matrices = seen.sum(axis=0)[..., None] * np.eye(3) - np.einsum("cpi,cpj->pij", directions, directions)
    pulls = (origins - directions * (origins * directions).sum(axis=2, keepdims=True)).sum(axis=0)
    return np.einsum("pij,pj->pi", inverses(matrices), pulls)


def cast_all(cameras: Sequence[Camera], marks: Floats) -> Rays:
    origins, directions = zip(*(camera.cast(own) for camera, own in zip(cameras, marks, strict=True)), strict=True)
    return Rays(np.array(origins), np.array(directions))


def inverses(matrices: Floats) -> Floats:
    """Of symmetric `matrices` (n, 3, 3); NaN for those that are singular."""
    (a, b, c), (_, d, e), (_, _, f) = matrices.transpose(1, 2, 0)
    adjugate = np.array([d * f - e * e, c * e - b * f, b * e - c * d, a * f - c * c, b * c - a * e, a * d - b * b])
    determinant = a * adjugate[0] + b * adjugate[1] + c * adjugate[2]
    determinant = np.where(determinant > 1e-12 * (a + d + f) ** 3, determinant, np.nan)
    return (adjugate / determinant)[[0, 1, 2, 1, 3, 4, 2, 4, 5]].T.reshape(-1, 3, 3)


def intersect(
    cameras: Sequence[Camera],
    marks: Floats,
    sigmas: Floats | float = 1.0,
    camera_modes: Sequence[Floats] | None = None,
) -> Intersection:
    """Find the points whose images lie closest to `marks` (camera, point, 2); NaN is unseen.

    A point with fewer than two rays comes back as NaN. `camera_modes` are each camera's `Solution.station_modes`.
    """
    points = closest_points(cast_all(cameras, marks))
    projections = [camera.linearise(points) for camera in cameras]
    residuals = np.array([seen.pixels for seen in projections]) - marks
    seen = np.isfinite(residuals.sum(axis=2))
    by_point = np.where(seen[..., None, None], [seen.by_point for seen in projections], 0)
    weighted = by_point * np.where(seen, 1 / np.square(sigmas), 0)[..., None, None]
    covariances = inverses(np.einsum("cpai,cpaj->pij", weighted, by_point))
    # The rays' closest point is within a fraction of a pixel's width, so one step is exact for every purpose.
    steps = -np.einsum("pij,pj->pi", covariances, np.einsum("cpai,cpa->pi", weighted, np.nan_to_num(residuals)))
    residuals += np.einsum("cpai,pi->cpa", by_point, steps)
    modes = np.zeros((len(points), 3, 0))
    if camera_modes is not None:
        by_camera = [np.nan_to_num(np.dstack([p.by_pose, p.by_lens, p.by_port])) for p in projections]
        pulls = np.dstack([w.transpose(0, 2, 1) @ block for w, block in zip(weighted, by_camera, strict=True)])
        moves = -(covariances @ pulls).reshape(-1, pulls.shape[2]) @ np.vstack(camera_modes)
        modes = moves.reshape(len(points), 3, camera_modes[0].shape[1])
    return Intersection(points + steps, residuals, covariances, modes)
