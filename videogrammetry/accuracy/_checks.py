"""The figures by which a run is judged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from videogrammetry._arrays import Floats, rms_length, unit
from videogrammetry.adjustment._network import Distance
from videogrammetry.tracking._rig import Rig
from videogrammetry.tracking._scale_bars import measured_length
from videogrammetry.tracking._tracks import Tracks


@dataclass(frozen=True)
class LengthCheck:
    targets: tuple[int, int]
    given: float
    given_sigma: float
    measured: float
    """NaN if an end is not seen."""
    measured_sigma: float
    error: float
    error_percent: float


@dataclass(frozen=True)
class InternalAccuracy:
    points: int
    rms_px: float
    rms_length: float
    """The residuals as distances between each point and its rays."""
    size: float
    relative_accuracy: float
    """N of 1:N: `size` over `rms_length`."""
    point_sigma: float
    """The RMS of the points' stated 3D sigma, with calibration and datum."""
    median_angle_deg: float
    """Of the widest angle between each point's rays."""


def check_lengths(rig: Rig, distances: Sequence[Distance]) -> list[LengthCheck]:
    checks, ids = [], rig.stations.ids
    for first, second, given, given_sigma in distances:
        measured = sigma = np.nan
        if first in ids and second in ids:
            measured, modes = measured_length(rig.solution, ids.index(first), ids.index(second))
            sigma = float(np.linalg.norm(modes))
        error = measured - given
        checks.append(LengthCheck((first, second), given, given_sigma, measured, sigma, error, 100 * error / given))
    return checks


def internal_accuracy(tracks: Tracks, walls: Floats | None = None) -> InternalAccuracy:
    """Over all the dots, or those within a cell's `walls` (2, 2). The size is the longest side of either's box."""
    totals, angles, corners = np.zeros(5), [], []
    for epoch, ids in zip(tracks.epochs, tracks.ids, strict=True):
        rows = ids >= 0
        if walls is not None:
            rows &= ((epoch.points[:, :2] >= walls[0]) & (epoch.points[:, :2] <= walls[1])).all(axis=1)
        if not rows.any():
            continue
        points, squares = epoch.points[rows], np.square(epoch.residuals_px[:, rows]).sum(axis=2)
        seen = np.isfinite(squares)
        scales2 = [np.square(camera.linearise(points).by_point).sum(axis=(1, 2)) / 2 for camera in epoch.cameras]
        totals += (
            len(points),
            seen.sum(),
            np.nansum(squares),
            np.nansum(squares / scales2),
            np.square(epoch.sigmas[rows]).sum(),
        )
        sights = unit(np.array([points - camera.pose.centre for camera in epoch.cameras]))
        cosines = np.where(seen[:, None] & seen, np.einsum("api,bpi->abp", sights, sights), 1).min(axis=(0, 1))
        angles.append(np.degrees(np.arccos(min(np.median(cosines), 1))))
        corners += [points.min(axis=0), points.max(axis=0)]
    if not angles:
        return InternalAccuracy(0, *[np.nan] * 6)
    count, marks, pixels2, lengths2, sigmas2 = totals
    size = float(np.ptp(corners if walls is None else walls, axis=0).max())
    length = float(np.sqrt(lengths2 / marks))
    return InternalAccuracy(
        int(count), float(np.sqrt(pixels2 / marks)), length, size, size / length,
        float(np.sqrt(sigmas2 / count)), float(np.median(angles)),
    )  # fmt: skip


def sigma0_px(tracks: Tracks) -> float:
    """The error of one coordinate of a mark: the residuals' squares over the redundancy."""
    squares = redundancy = 0.0
    for residuals in tracks.residuals_px:
        squares += np.nansum(np.square(residuals))
        redundancy += np.isfinite(residuals).sum() - 3 * residuals.shape[1]
    return float(np.sqrt(squares / redundancy)) if redundancy else np.nan


def camera_rms_px(tracks: Tracks, camera: int) -> float:
    return rms_length(np.vstack([residuals[camera] for residuals in tracks.residuals_px]))


def sway(tracks: Tracks, camera: int) -> dict[str, float]:
    """How far a camera turns, in degrees, and moves from its mean pose."""
    poses = np.array([epoch.cameras[camera].pose.parameters for epoch in tracks.epochs])
    offsets = poses - poses.mean(axis=0)
    turns = np.degrees(offsets[:, :3] @ tracks.epochs[0].cameras[camera].pose.turn_by_rotation.T)
    return {
        "turn_rms_deg": rms_length(turns),
        "turn_largest_deg": float(np.linalg.norm(turns, axis=1).max()),
        "shift_rms": rms_length(offsets[:, 3:]),
    }
