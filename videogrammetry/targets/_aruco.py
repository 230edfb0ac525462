"""ArUco targets, plain or inside a ring.

OpenCV reads the code. The centre comes from a homography fitted to every printed edge, with the lens's distortion
taken out first and a term for ink that spreads or light that blooms. Lengths on a target are in marker sides.
"""

import difflib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import cv2
import numpy as np

from videogrammetry._arrays import Floats, Image, unit
from videogrammetry._errors import InputError
from videogrammetry.targets._marks import OUTLINE_POINTS, CodedMarks, Rejection
from videogrammetry.targets._sampling import find_edges, stretched, transformed
from videogrammetry.targets._shapes import Artwork, arc, rectangle

Straightener = Callable[[Floats], Floats]
"""Maps pixels (n, 2) to a plane in which straight lines are straight."""

RING_INNER, RING_OUTER, RING_PAPER = 0.88, 1.12, 1.32
_LEAST_CELL_PX = 4
_CORNERS = rectangle(-0.5, -0.5, 1, 1)


@cache
def aruco_dictionary(name: str) -> "cv2.aruco.Dictionary":
    known = [constant for constant in dir(cv2.aruco) if constant.startswith("DICT_")]
    if name not in known:
        closest = difflib.get_close_matches(name.upper(), known, 1, 0)[0]
        raise InputError(f"`{name}` is not an ArUco dictionary. Did you mean `{closest}`?")
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))


def _white_cells(dictionary: str, marker: int) -> Floats:
    codes = aruco_dictionary(dictionary)
    return codes.generateImageMarker(marker, codes.markerSize + 2) / 255


def marker_artwork(dictionary: str, marker: int) -> Artwork:
    white = _white_cells(dictionary, marker)
    cell = 1 / len(white)
    return [rectangle(x * cell - 0.5, y * cell - 0.5, cell, cell) for y, x in np.argwhere(white == 0)]


@dataclass(frozen=True)
class ArucoFamily:
    dictionary: str = "DICT_4X4_50"
    ringed: bool = False

    @property
    def ids(self) -> list[int]:
        return list(range(len(aruco_dictionary(self.dictionary).bytesList)))

    @property
    def paper_radius(self) -> float:
        """Half the side of the paper that a target needs."""
        return RING_PAPER if self.ringed else 0.5 + 1 / (aruco_dictionary(self.dictionary).markerSize + 2)

    def artwork(self, target: int) -> Artwork:
        return marker_artwork(self.dictionary, target) + [arc(RING_OUTER), arc(RING_INNER)[::-1]] * self.ringed

    def mirrored(self, target: int) -> int | None:
        """The id that the target's mirror image reads as, if any."""
        bits = _white_cells(self.dictionary, target)[1:-1, -2:0:-1].astype(np.uint8)
        valid, other, _ = aruco_dictionary(self.dictionary).identify(bits, 0.0)
        return int(other) if valid else None

    def find(self, image: Image, straighten: Straightener | None = None) -> tuple[CodedMarks, list[Rejection]]:
        parameters = cv2.aruco.DetectorParameters()
        parameters.errorCorrectionRate = 0.0  # a repaired code may be another target's, or a mirror image
        parameters.minMarkerPerimeterRate = 40 / max(image.shape)
        parameters.adaptiveThreshWinSizeMin, parameters.adaptiveThreshWinSizeMax = 7, 25
        parameters.adaptiveThreshWinSizeStep = 18
        parameters.perspectiveRemoveIgnoredMarginPerCell = 0.25
        parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_CONTOUR
        detector = cv2.aruco.ArucoDetector(aruco_dictionary(self.dictionary), parameters)
        quads, ids, _ = detector.detectMarkers(stretched(image))
        rows, rejections = [], []
        for quad, target in zip(quads, [] if ids is None else np.ravel(ids), strict=True):
            corners = quad.reshape(4, 2)
            image_from_target = cv2.getPerspectiveTransform(_CORNERS.astype(np.float32), corners)
            measure = partial(_measure, image, image_from_target, _edges(self, int(target)), straighten or np.asarray)
            # The code's corners place the far-out ring only roughly, so its edges are sought again after each fit.
            measured = measure(2) if self.ringed else measure(0) or measure(1)
            if measured is None:
                radius = np.linalg.norm(corners[0] - corners[2]) / 2 * (1.6 if self.ringed else 1)
                narrowest = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).min()
                small = narrowest < _LEAST_CELL_PX * (aruco_dictionary(self.dictionary).markerSize + 2)
                fault = "too small to measure" if small else "partly hidden"
                rejections.append(Rejection.at(corners.mean(axis=0), radius, f"code {target} is {fault}"))
            else:
                centre, image_from_target = measured
                rows.append((int(target), centre, transformed(image_from_target, self._outline()), np.full(3, np.nan)))
        return CodedMarks.from_rows(rows), rejections

    def _outline(self) -> Floats:
        circle = arc(1.0, points=OUTLINE_POINTS + 1)[:-1]
        if self.ringed:
            return RING_PAPER * circle
        return self.paper_radius * circle / np.linalg.norm(circle, ord=12, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class _Edges:
    places: Floats
    normals: Floats
    """From ink to paper."""
    clearances: Floats
    """The distance to the next parallel edge."""


@cache
def _edges(family: ArucoFamily, target: int) -> _Edges:
    white = np.pad(_white_cells(family.dictionary, target), 1, constant_values=1)
    cell = 1 / (len(white) - 2)
    rows: list[list[float]] = []
    for axis in (0, 1):
        steps = np.diff(white if axis == 0 else white.T, axis=1)
        for along, across in np.argwhere(steps):
            for part in (0.35, 0.65):
                place, normal = [across * cell - 0.5, (along - 1 + part) * cell - 0.5], [steps[along, across], 0]
                order = -1 if axis else 1
                rows.append([*place[::order], *normal[::order], cell])
    if family.ringed:
        for spoke in arc(1.0, points=129)[:-1]:
            rows += [[*(RING_INNER * spoke), *-spoke, 0.18], [*(RING_OUTER * spoke), *spoke, 0.2]]
    table = np.array(rows)
    return _Edges(table[:, :2], table[:, 2:4], table[:, 4])


def _measure(
    image: Image, image_from_target: Floats, edges: _Edges, straighten: Straightener, rough_passes: int
) -> tuple[Floats, Floats] | None:
    """The centre's pixel and a better homography, or None if too many edges are missing or out of place."""
    along = edges.normals[:, ::-1] * [-1, 1]
    for rough in [True] * rough_passes + [False]:
        pixels = transformed(image_from_target, edges.places)
        across = (transformed(image_from_target, edges.places + 1e-3 * edges.normals) - pixels) * 1e3
        normals = unit(transformed(image_from_target, edges.places + 1e-3 * along) - pixels)[:, ::-1] * [1, -1]
        scale = (across * normals).sum(axis=1)
        reaches = np.clip(0.6 * edges.clearances * scale, 2.0, 8.0 if rough else max(3.5, 0.03 * scale.mean()))
        offsets, heights = find_edges(image, pixels, normals, reaches)
        found = np.isfinite(offsets) & (heights > 0.25 * np.median(heights))
        if found.mean() < (0.3 if rough else 0.8 if rough_passes else 0.97):
            return None
        pixels = (pixels + offsets[:, None] * normals)[found]
        straight = pixels if rough else straighten(pixels)
        if not np.isfinite(straight).all():
            return None
        target_from_straight = cv2.findHomography(straight, edges.places[found])[0]
        if target_from_straight is None:
            return None
        correction, fitting = _fit_edges(
            transformed(target_from_straight, straight), edges.places[found], edges.normals[found], scale[found]
        )
        target_from_straight = correction @ target_from_straight
        if rough:
            image_from_target = np.linalg.inv(target_from_straight)
    if fitting * found.mean() < 0.8:
        return None
    x, y = transformed(target_from_straight, straight).T
    quadratic = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    return np.linalg.lstsq(quadratic, pixels)[0][0], image_from_target


def _fit_edges(seen: Floats, places: Floats, normals: Floats, scale: Floats) -> tuple[Floats, float]:
    """The small homography that lays `seen` on their edges, and the share of them that it fits."""
    (x, y), (m, n) = seen.T, normals.T
    radial = m * x + n * y
    design = scale[:, None] * np.column_stack([m * x, m * y, m, n * x, n * y, n, -radial * x, -radial * y, 1 / scale])
    wanted = scale * ((places - seen) * normals).sum(axis=1)
    weights = np.ones(len(seen))
    for _ in range(4):
        weighted = design.T * weights
        solution = np.linalg.solve(weighted @ design + 1e-9 * np.eye(9), weighted @ wanted)
        errors = np.abs(design @ solution - wanted)
        weights = 1 / (1 + (errors / (4 * np.sort(errors)[len(errors) // 2] + 0.02)) ** 2)
    fitting = float(np.mean(errors < 0.5 + 0.005 * scale))
    return np.eye(3) + np.append(solution[:8], 0).reshape(3, 3), fitting
