"""One bundle over the coded targets and the dots of many epochs, with the calibrations as priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from videogrammetry._errors import InputError
from videogrammetry.adjustment._network import Part, Prior
from videogrammetry.adjustment._solution import Solution
from videogrammetry.optics._camera import Camera
from videogrammetry.targets._marks import Marks, half_axes
from videogrammetry.tracking._candidates import Matches
from videogrammetry.tracking._given import given_points
from videogrammetry.tracking._referencing import reference
from videogrammetry.tracking._reflections import Mirror, find_mirror
from videogrammetry.tracking._rig_bundle import RigBundle
from videogrammetry.tracking._scale_bars import checked_bars
from videogrammetry.tracking._setup import Setup
from videogrammetry.tracking._stations import Stations, apparent_spacing

_SAMPLE_EPOCHS = 20


@dataclass(frozen=True, eq=False)
class Rig:
    stations: Stations
    """With the refined cameras and targets."""
    solution: Solution
    """Its first stations are the cameras, and its first points the targets."""
    dot_sigma_px: float
    target_sigma_px: float
    target_rms_px: float
    warnings: tuple[str, ...]

    @property
    def tolerance_px(self) -> float:
        return max(10 * self.dot_sigma_px, 0.6)

    def epoch_prior(self) -> Prior:
        """What is known of lenses, ports, targets and poses before one epoch's marks are looked at."""
        network, cameras = self.solution.network, range(len(self.stations.cameras))
        parts: list[Part] = [("pose", c) for c in cameras]
        parts += dict.fromkeys(("lens", int(network.lens_of[c])) for c in cameras)
        parts += dict.fromkeys(("port", int(network.port_of[c])) for c in cameras if network.cameras[c].port)
        parts += [("point", target) for target in range(len(self.stations.ids))]
        covariance = self.solution.covariance(parts)
        sway = np.concatenate([self.stations.leeway(c) * self.stations.moving[c] for c in cameras])
        covariance[: len(sway), : len(sway)] += np.diag(sway**2)
        return Prior.from_covariance(tuple(parts), self.solution.values(parts), covariance)


def solve_rig(setup: Setup, stations: Stations, epochs: Mapping[int, Sequence[Marks]]) -> Rig:
    """Refine everything on a sample of `epochs`, each of which holds every camera's marks."""
    sample = {number: epochs[number] for number in _sample(epochs, setup)}
    cameras = {n: [stations.posed(c, own.coded) for c, own in enumerate(marks)] for n, marks in sample.items()}
    first_tolerance = max(1.5, 6 * stations.sigma_px)
    wanted = sum(sorted(len(own.dots) for own in marks)[-2] for marks in sample.values())
    attempts = []
    for tolerance in first_tolerance * np.array([1, 2.5, 6]):
        attempts.append((_matched(setup, stations, sample, cameras, tolerance), tolerance))
        if sum(map(len, attempts[-1][0][0].values())) > 0.6 * wanted:
            break
    (matches, ambiguous), tolerance = max(attempts, key=lambda attempt: sum(map(len, attempt[0][0].values())))
    if sum(map(len, matches.values())) < 5:
        raise _nothing_matched(setup, stations, sample, ambiguous)

    bars = setup.datum.scale_bars
    loose = replace(setup.datum, scale_bars=tuple(bar._replace(sigma=0.01 * bar.length) for bar in bars))
    bundle = RigBundle(setup, sample, tolerance / 4, stations.sigma_px)
    stations, cameras = bundle.refine(loose, stations, cameras, matches)
    datum, warnings = checked_bars(setup.datum, stations.ids, bundle.solution)
    again, _ = _matched(setup, stations, sample, cameras, max(10 * bundle.dot_sigma, 0.6))
    if mirror := _mirror(stations, again, bundle.dot_sigma):
        stations = replace(stations, scene=replace(stations.scene, mirror=mirror))
        again = {number: own[mirror.heights(own.points) < 0] for number, own in again.items()}
        x, y, z = mirror.point
        warnings.append(
            f"The dots beyond a plane through ({x:.4g}, {y:.4g}, {z:.4g}) are reflections, and are left out."
        )
    stations, _ = bundle.refine(datum, stations, cameras, again if any(map(len, again.values())) else matches)
    stations = replace(stations, sigma_px=bundle.target_sigma)
    return Rig(
        stations,
        bundle.solution,
        bundle.dot_sigma,
        bundle.target_sigma,
        bundle.target_rms,
        (*warnings, *bundle.warnings(stations)),
    )


def _mirror(stations: Stations, matches: Mapping[int, Matches], sigma_px: float) -> Mirror | None:
    scene, centres = stations.scene, np.array([camera.pose.centre for camera in stations.cameras])
    pixel = np.linalg.norm(centres[0] - scene.targets.mean(axis=0)) / stations.cameras[0].lens.focal_px
    tolerance = min(10 * sigma_px * float(pixel), 0.1 * scene.spacing)
    return find_mirror([own.points for own in matches.values()], np.vstack([scene.targets, centres]), tolerance)


def _sample(epochs: Mapping[int, Sequence[Marks]], setup: Setup) -> list[int]:
    """The best-seen epoch of each stretch of the run."""

    def worth(number: int) -> tuple[int, int]:
        return min(len(own.coded) for own in epochs[number]), min(len(own.dots) for own in epochs[number])

    stretches = [stretch for stretch in np.array_split(list(epochs), _SAMPLE_EPOCHS) if len(stretch)]
    return sorted({int(max(stretch, key=worth)) for stretch in stretches} | (set(setup.matches) & set(epochs)))


def _matched(
    setup: Setup,
    stations: Stations,
    sample: Mapping[int, Sequence[Marks]],
    cameras: Mapping[int, list[Camera]],
    tolerance: float,
) -> tuple[dict[int, Matches], int]:
    matches, ambiguous = {}, 0
    for number, marks in sample.items():
        dots = [own.dots for own in marks]
        found = reference(
            cameras[number], dots, stations.scene, tolerance, given_points(setup, number, cameras[number])
        )
        matches[number], ambiguous = found.matches, ambiguous + found.ambiguous
    return matches, ambiguous


def _nothing_matched(
    setup: Setup, stations: Stations, sample: Mapping[int, Sequence[Marks]], ambiguous: int
) -> InputError:
    if ambiguous:
        return InputError(
            "The dots can be matched between the cameras in more than one way, as a regular grid seen by two cameras "
            "can. Give three or more dots' pixels under `[[matches]]` in the project file."
        )
    middle = stations.scene.targets.mean(axis=0, keepdims=True)
    scales = np.array([np.linalg.norm(camera.linearise(middle).by_point) / np.sqrt(2) for camera in stations.cameras])
    by_camera = list(zip(*sample.values(), strict=True))
    spacing = apparent_spacing(by_camera, scales)
    sizes = [
        2 * half_axes(m.dots.moments)[0] / scale for own, scale in zip(by_camera, scales, strict=True) for m in own
    ]
    return InputError(
        f"No dots can be matched between the cameras. At the scale of the datum, those found are about "
        f"{np.median(np.concatenate(sizes)):.3g} wide and {spacing:.3g} apart; `dots` gives {setup.diameter} and "
        f"{setup.spacing}. Check the units of these and of the scale bars or control points (metres for millimetres?), "
        "`dots.polarity`, and that the footage is of one and the same run."
    )
