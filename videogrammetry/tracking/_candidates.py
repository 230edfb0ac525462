"""Every set of marks, one a camera, whose rays meet."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from videogrammetry._arrays import Bools, Floats, Ints, unit
from videogrammetry.adjustment._intersection import intersect
from videogrammetry.optics._camera import Camera
from videogrammetry.targets._marks import Dots, half_axes
from videogrammetry.tracking._discs import Discs, fit_discs, without_eccentricity

_SIZE_SPREAD = 0.3  # the log of the ratio that two views of one dot's size may have
_DIAMETER_RANGE = (0.6, 1.6)
_SHAPE_MISFIT = 0.22
_LEAST_ANGLE = np.radians(3)


@dataclass(frozen=True, eq=False)
class Matches:
    """One row a dot."""

    marks: Ints
    """(n, camera) the place among each camera's dots, or -1."""
    points: Floats
    misses_px: Floats
    """(n,) the residual, per degree of freedom."""
    normals: Floats
    radii: Floats
    size_spreads: Floats
    shape_misfits: Floats

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def rays(self) -> Ints:
        return (self.marks >= 0).sum(axis=1)

    @property
    def discs(self) -> Discs:
        return Discs(self.normals, self.radii, self.size_spreads, self.shape_misfits)


def gathered(dots: Sequence[Dots], marks: Ints, name: str) -> Floats:
    """A field of the dots as (camera, n, ...), for `marks` (n, camera); NaN where there is no mark."""
    fields = [getattr(own, name) for own in dots]
    padded = [np.concatenate([field, np.full((1, *field.shape[1:]), np.nan)]) for field in fields]
    return np.array([field[own] for field, own in zip(padded, marks.T, strict=True)])


def centred_marks(cameras: Sequence[Camera], dots: Sequence[Dots], matches: Matches) -> Floats:
    """The images (camera, n, 2) of the matched dots' true centres."""
    marks = gathered(dots, matches.marks, "centres")
    return without_eccentricity(cameras, matches.points, marks, matches.discs, on_one_surface=True)


def find_candidates(
    cameras: Sequence[Camera], dots: Sequence[Dots], tolerance_px: float, diameter: float | None, working_point: Floats
) -> Matches:
    """The sets whose marks agree within `tolerance_px`, and in size and shape. `working_point` is near the dots."""
    views = [DotRays(camera, own, working_point) for camera, own in zip(cameras, dots, strict=True)]
    pairs, extended = [np.empty((0, len(cameras)), int)], [np.empty((0, len(cameras)), int)]
    for first, second in combinations(range(len(cameras)), 2):
        left, right, points, radii, _ = meetings(views[first], views[second], tolerance_px, diameter)
        marks = np.full((len(points), len(cameras)), -1)
        marks[:, first], marks[:, second] = left, right
        pairs.append(marks.copy())
        for other in set(range(len(cameras))) - {first, second}:
            marks[:, other] = views[other].mark_of(points, radii, 2 * tolerance_px)
        extended.append(marks)
    sets, origin = np.unique(np.vstack(extended), axis=0, return_inverse=True)
    many = _described(cameras, dots, sets[(sets >= 0).sum(axis=1) > 2])
    sound = _sound(many, tolerance_px)
    confirmed = np.zeros(len(sets), bool)
    confirmed[(sets >= 0).sum(axis=1) > 2] = sound
    two = np.vstack(pairs)[~confirmed[origin.ravel()]]
    # A pair whose marks are both explained by three or more rays is a chance meeting.
    explained = sum(np.isin(two[:, c], many.marks[sound, c]) & (two[:, c] >= 0) for c in range(len(cameras)))
    few = _described(cameras, dots, two[explained < 2])
    both = Matches(*(np.concatenate([getattr(many, f.name), getattr(few, f.name)]) for f in fields(Matches)))
    return both[np.concatenate([sound, _sound(few, tolerance_px)])]


class DotRays:
    """One camera's dots, as rays."""

    def __init__(self, camera: Camera, dots: Dots, working_point: Floats) -> None:
        rays = camera.cast(dots.centres)
        self.camera, self.rays, self.centre = camera, rays, camera.pose.centre
        self.distance = float(np.linalg.norm(working_point - self.centre))
        self.anchors = rays.origins + self.distance * rays.directions
        by_point = camera.linearise(self.anchors).by_point
        # Pixels per radian of each mark, and so each dot's radius as an angle.
        self.focal = np.sqrt(np.square(by_point).sum(axis=(1, 2)) / 2) * np.linalg.norm(
            self.anchors - self.centre, axis=1
        )
        self.angular_radii = half_axes(dots.moments)[0] / self.focal
        self.tree = KDTree(dots.centres)

    def radii(self, marks: Ints, points: Floats) -> Floats:
        return self.angular_radii[marks] * np.linalg.norm(points - self.centre, axis=1)

    def mark_of(self, points: Floats, radii: Floats, tolerance_px: float) -> Ints:
        if not self.tree.n:
            return np.full(len(points), -1)
        distances, marks = self.tree.query(np.nan_to_num(self.camera.project(points), nan=-1e6), 1, 0, 2, tolerance_px)
        marks = np.where(np.isfinite(distances), marks, -1)
        return np.where(np.abs(np.log(self.radii(marks, points) / radii)) < _SIZE_SPREAD, marks, -1)


def meetings(
    first: DotRays, second: DotRays, tolerance_px: float, diameter: float | None
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The pairs of rays that meet: each one's mark, the place, the dot's radius there, and the gap in pixels."""
    left, right = _near_in_epipolar_angle(first, second, tolerance_px)
    a, b = first.rays.directions[left], second.rays.directions[right]
    between = second.rays.origins[right] - first.rays.origins[left]
    cosine, along_a, along_b = (np.einsum("ni,ni->n", *pair) for pair in ((a, b), (between, a), (between, b)))
    sine2 = np.maximum(1 - cosine**2, 1e-12)
    reach_a, reach_b = (along_a - cosine * along_b) / sine2, (cosine * along_a - along_b) / sine2
    gaps = between + reach_b[:, None] * b - reach_a[:, None] * a
    pixel = np.hypot(reach_a / first.focal[left], reach_b / second.focal[right])
    gaps_px = np.linalg.norm(gaps, axis=1) / pixel
    meet = (gaps_px < tolerance_px) & (reach_a > 0) & (reach_b > 0) & (sine2 > _LEAST_ANGLE**2)
    points = (first.rays.origins[left] + reach_a[:, None] * a + gaps / 2)[meet]
    left, right = left[meet], right[meet]
    here, there = first.radii(left, points), second.radii(right, points)
    alike = np.abs(np.log(here / there)) < _SIZE_SPREAD
    if diameter:
        blur = pixel[meet]
        alike &= (here + there > _DIAMETER_RANGE[0] * diameter) & (here + there < _DIAMETER_RANGE[1] * diameter + blur)
    return left[alike], right[alike], points[alike], (here + there)[alike] / 2, gaps_px[meet][alike]


def _near_in_epipolar_angle(first: DotRays, second: DotRays, tolerance_px: float) -> tuple[Ints, Ints]:
    """Sorting by the angle about the baseline spares trying every pair."""
    baseline = second.centre - first.centre
    if not (first.tree.n and second.tree.n and baseline.any()):
        return np.empty(0, int), np.empty(0, int)
    sideways = unit(
        np.cross(baseline, first.camera.pose.camera_from_world[2] + second.camera.pose.camera_from_world[2])
    )
    axes = np.array([np.cross(sideways, unit(baseline)), sideways]).T
    angles, slacks = [], []
    for view in (first, second):
        near, far = (
            (view.rays.origins + k * view.distance * view.rays.directions - first.centre) @ axes for k in (0.5, 2)
        )
        low, high = np.arctan2(near[:, 1], near[:, 0]), np.arctan2(far[:, 1], far[:, 0])
        sine = np.linalg.norm(view.rays.directions @ axes, axis=1)
        angles.append((low + high) / 2)
        slacks.append(np.abs(high - low) / 2 + tolerance_px / (view.focal * sine))  # refracted rays twist a little
    order = np.argsort(angles[1])
    slack = slacks[0] + np.nanmax(slacks[1], initial=0)
    starts, stops = (np.searchsorted(angles[1][order], angles[0] + sign * slack) for sign in (-1, 1))
    counts = stops - starts
    return np.repeat(np.arange(len(counts)), counts), order[
        np.arange(counts.sum()) + np.repeat(stops - counts.cumsum(), counts)
    ]


def _described(cameras: Sequence[Camera], dots: Sequence[Dots], marks: Ints) -> Matches:
    found = intersect(cameras, gathered(dots, marks, "centres"))
    misses = np.sqrt(np.nansum(np.square(found.residuals_px), axis=(0, 2)) / np.maximum(2 * found.rays - 3, 1))
    return Matches(marks, found.points, misses, *fit_discs(cameras, found.points, gathered(dots, marks, "moments")))


def _sound(matches: Matches, tolerance_px: float) -> Bools:
    allowed = tolerance_px * np.where(matches.rays > 2, 0.7, 1.0)
    return (matches.misses_px < allowed) & (matches.shape_misfits < _SHAPE_MISFIT) & np.isfinite(matches.points[:, 0])
