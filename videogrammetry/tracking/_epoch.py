"""One epoch's points, and its poses if the cameras move."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from videogrammetry._arrays import Floats
from videogrammetry.adjustment._bundle import adjust, evaluate
from videogrammetry.adjustment._intersection import Intersection, intersect
from videogrammetry.adjustment._network import Network, Observations, Prior
from videogrammetry.optics._camera import Camera
from videogrammetry.targets._marks import Marks
from videogrammetry.tracking._candidates import Matches, centred_marks, gathered
from videogrammetry.tracking._given import given_points
from videogrammetry.tracking._referencing import reference
from videogrammetry.tracking._rig import Rig
from videogrammetry.tracking._setup import Setup

_OUTLIER = 5.0  # sigmas, for each degree of freedom
_WIDEST_TOLERANCE_PX = 8.0


@dataclass(frozen=True, eq=False)
class EpochPoints:
    cameras: tuple[Camera, ...]
    camera_modes: Sequence[Floats]
    marks: Floats
    """(camera, point, 2)"""
    mark_sigmas: Floats
    points: Floats
    normals: Floats
    radii: Floats
    sigmas: Floats
    """(point, 3)"""
    residuals_px: Floats
    """(camera, point, 2)"""
    ambiguous: int

    def errors(self) -> Intersection:
        """The full model of the points' errors, which is too large to keep for every epoch."""
        return intersect(self.cameras, self.marks, self.mark_sigmas, self.camera_modes)


class EpochSolver:
    def __init__(self, setup: Setup, rig: Rig) -> None:
        self._setup, self._rig, self._stations = setup, rig, rig.stations
        self._moving = np.flatnonzero(rig.stations.moving).tolist()
        self._modes = [rig.solution.station_modes(camera) for camera in range(len(setup.names))]
        self._prior = rig.epoch_prior()

    def solve(self, number: int, marks: Sequence[Marks], neighbour: EpochPoints | None) -> EpochPoints:
        """`neighbour` is the nearest epoch already solved; it gives starting poses and settles ambiguous matches."""
        rig, stations, dots = self._rig, self._stations, [own.dots for own in marks]
        starts = neighbour.cameras if neighbour else stations.cameras
        cameras = tuple(stations.posed(c, own.coded, starts[c]) for c, own in enumerate(marks))
        given, expected = given_points(self._setup, number, cameras), neighbour.points if neighbour else None
        modes: Sequence[Floats] = self._modes
        if self._moving:
            doubt = max((self._doubt_px(c, cameras[c], marks[c]) for c in self._moving if len(dots[c])), default=0)
            tolerance = min(rig.tolerance_px + 2 * doubt, _WIDEST_TOLERANCE_PX)
            found = reference(cameras, dots, stations.scene, tolerance, given, expected)
            network = self._posed(cameras, marks, found.matches, tolerance / rig.tolerance_px)
            if tolerance > 1.5 * rig.tolerance_px:
                found = reference(network.cameras, dots, stations.scene, rig.tolerance_px, given, expected)
                network = self._posed(network.cameras, marks, found.matches, 1.0)
            cameras, modes = network.cameras, self._joint_modes(network)
        else:
            found = reference(cameras, dots, stations.scene, rig.tolerance_px, given, expected)
        matches = found.matches
        pixels, sigmas = self._marks(cameras, marks, matches)
        pixels, sigmas = _without_outliers(cameras, pixels, sigmas)
        kept = np.isfinite(pixels[..., 0]).sum(axis=0) >= 2
        pixels, sigmas, matches = pixels[:, kept], sigmas[:, kept], matches[kept]
        final = intersect(cameras, pixels, sigmas, modes)
        return EpochPoints(
            cameras, modes, pixels, sigmas, final.points, matches.normals, matches.radii, final.sigmas,
            final.residuals_px, found.ambiguous,
        )  # fmt: skip

    def _marks(self, cameras: Sequence[Camera], marks: Sequence[Marks], matches: Matches) -> tuple[Floats, Floats]:
        dots = [own.dots for own in marks]
        pixels = centred_marks(cameras, dots, matches)
        return pixels, self._rig.dot_sigma_px * gathered(dots, matches.marks, "sigmas")

    def _doubt_px(self, index: int, camera: Camera, marks: Marks) -> float:
        """How far the image may be out in the middle of the scene, after a pose from the coded targets alone."""
        stations = self._stations
        leeway, targets = stations.leeway(index) / 3, stations.scene.targets
        by_pose = np.nan_to_num(camera.linearise(targets).by_pose) * leeway
        design = by_pose[np.isfinite(stations.marks_of(index, marks.coded)[:, 0])].reshape(-1, 6) / stations.sigma_px
        covariance = np.linalg.inv(design.T @ design + np.eye(6))
        return float(np.sqrt(np.einsum("tai,ij,taj->", by_pose, covariance, by_pose) / len(targets)))

    def _posed(self, cameras: Sequence[Camera], marks: Sequence[Marks], matches: Matches, roughness: float) -> Network:
        """Solve the moving cameras' poses from the targets, which are held, and the dots together."""
        stations, whole = self._stations, self._rig.solution.network
        targets = stations.scene.targets
        coded = np.array([stations.marks_of(c, own.coded) for c, own in enumerate(marks)])
        coded[~stations.moving] = np.nan  # a still camera's marks are in the rig's solution already
        pixels, sigmas = self._marks(cameras, marks, matches)
        sigmas = np.hstack([np.full(coded.shape[:2], self._rig.target_sigma_px), sigmas])
        points = np.vstack([targets, matches.points])
        network = Network(
            tuple(cameras),
            points,
            Observations.from_table(np.concatenate([coded, pixels], axis=1), sigmas),
            whole.lens_of[: len(cameras)],
            whole.port_of[: len(cameras)],
            free_pose=stations.moving[:, None].repeat(6, axis=1),
            free_points=(np.arange(len(points)) >= len(targets))[:, None].repeat(3, axis=1),
            priors=tuple(
                Prior.from_sigmas(("pose", c), stations.cameras[c].pose.parameters, stations.leeway(c))
                for c in self._moving
            ),
        )
        if roughness > 1.5:
            network = adjust(network, 3 * roughness, 1e-2).network
        return adjust(network, 4.0, 1e-3).network

    def _joint_modes(self, network: Network) -> list[Floats]:
        """The errors of this epoch's poses together with those of everything that was held."""
        whole = self._rig.solution.network
        free_points = np.ones(network.points.shape, bool)
        count = len(self._stations.ids)
        free_points[:count] = np.broadcast_to(whole.free_points, whole.points.shape)[:count]
        freed = replace(
            network, free_lens=whole.free_lens, free_port=whole.free_port, free_pose=True, free_points=free_points,
            priors=(self._prior,),
        )  # fmt: skip
        solution = evaluate(freed)
        # The rig's solution holds this epoch's marks already, or some like them, so they must not make the held
        # parts any surer. Only how the poses follow those parts, and their own noise, are taken from here.
        held = [part for part in self._prior.parts if not (part[0] == "pose" and part[1] in self._moving)]
        here, there = solution.modes(held), self._rig.solution.modes(held)
        scale = np.linalg.norm(there, axis=1, keepdims=True) + 1e-300
        following = np.linalg.pinv(here / scale, 1e-9)
        shared = following @ _compressed(there / scale)
        own = np.eye(here.shape[1]) - following @ (here / scale)
        root = _compressed(np.hstack([shared, own]))
        return [solution.station_modes(camera) @ root for camera in range(len(network.cameras))]


def _compressed(modes: Floats) -> Floats:
    """The same covariance in no more modes than it has rows."""
    return np.linalg.qr(modes.T).R.T


def _misfits(found: Intersection, sigmas: Floats) -> Floats:
    """Each point's residuals in sigmas, for each degree of freedom."""
    squares = np.nansum(np.square(found.residuals_px / sigmas[..., None]), axis=(0, 2))
    return np.where(np.isfinite(found.points[:, 0]), np.sqrt(squares / np.maximum(2 * found.rays - 3, 1)), np.inf)


def _without_outliers(cameras: Sequence[Camera], pixels: Floats, sigmas: Floats) -> tuple[Floats, Floats]:
    """Blank the marks that do not fit, and scale the sigmas to this epoch: compression spoils some frames more."""
    found = intersect(cameras, pixels, sigmas)
    misfits, freedom = _misfits(found, sigmas), np.maximum(2 * found.rays - 3, 1)
    usual = misfits < _OUTLIER * max(np.median(misfits) if len(misfits) else 1, 1)
    scale = np.sqrt((freedom[usual] @ misfits[usual] ** 2 + 30) / (freedom[usual].sum() + 30))
    limit = _OUTLIER * max(scale, 1) / freedom**0.25
    bad = np.flatnonzero(misfits > limit)
    pixels = pixels.copy()
    if len(bad):
        trials = np.where(np.eye(len(cameras), dtype=bool)[:, :, None, None], np.nan, pixels[:, bad])
        fits = np.array([_misfits(intersect(cameras, trial, sigmas[:, bad]), sigmas[:, bad]) for trial in trials])
        # An error along an epipolar line fits more than one pair, and then no pair can be trusted.
        curable = (fits < 0.6 * _OUTLIER * max(scale, 1)).sum(axis=0) == 1
        pixels[:, bad[~curable]] = np.nan
        pixels[fits.argmin(axis=0)[curable], bad[curable]] = np.nan
    return pixels, scale * sigmas
