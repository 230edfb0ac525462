"""ArUco targets, plain or inside a ring.

OpenCV reads the code, and the printed edges give the centre. Lengths on a target are in marker sides.
"""

import difflib
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from videogrammetry._arrays import Floats, Image
from videogrammetry._errors import InputError
from videogrammetry.targets._edge_fit import Edges, Straightener, fit_targets
from videogrammetry.targets._marks import OUTLINE_POINTS, CodedMarks, Rejection
from videogrammetry.targets._sampling import stretched, transformed
from videogrammetry.targets._shapes import Artwork, arc, rectangle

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
        if not len(quads):
            return CodedMarks(), []
        ids, quads = np.ravel(ids).astype(int), np.reshape(quads, (-1, 4, 2))
        image_from_target = np.array([cv2.getPerspectiveTransform(_CORNERS.astype(np.float32), quad) for quad in quads])
        edges = Edges(*map(np.array, zip(*(_edges(self, target) for target in ids.tolist()), strict=True)))
        centres, image_from_target = fit_targets(image, image_from_target, edges, straighten or np.asarray)
        measured = np.isfinite(centres[:, 0])
        rejections = []
        for target, corners in zip(ids[~measured], quads[~measured], strict=True):
            radius = np.linalg.norm(corners[0] - corners[2]) / 2 * (1.6 if self.ringed else 1)
            narrowest = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).min()
            small = narrowest < _LEAST_CELL_PX * (aruco_dictionary(self.dictionary).markerSize + 2)
            fault = "too small to measure" if small else "partly hidden"
            rejections.append(Rejection.at(corners.mean(axis=0), radius, f"code {target} is {fault}"))
        outlines = transformed(image_from_target, self._outline())
        return CodedMarks(ids, centres, outlines, np.full((len(ids), 3), np.nan))[measured], rejections

    def _outline(self) -> Floats:
        circle = arc(1.0, points=OUTLINE_POINTS + 1)[:-1]
        if self.ringed:
            return RING_PAPER * circle
        return self.paper_radius * circle / np.linalg.norm(circle, ord=12, axis=1, keepdims=True)


@cache
def _edges(family: ArucoFamily, target: int) -> Edges:
    """Every boundary between cells, so that all targets have as many; `printed` says which show."""
    white = np.pad(_white_cells(family.dictionary, target), 1, constant_values=1)
    cell = 1 / (len(white) - 2)
    rows: list[list[float]] = []
    for axis in (0, 1):
        steps = np.diff(white if axis == 0 else white.T, axis=1)[1:-1]
        for (along, across), step in np.ndenumerate(steps):
            for part in (0.35, 0.65):
                place, normal = [across * cell - 0.5, (along + part) * cell - 0.5], [float(step) or 1, 0]
                order = -1 if axis else 1
                rows.append([*place[::order], *normal[::order], cell, float(step)])
    if family.ringed:
        for spoke in arc(1.0, points=129)[:-1]:
            rows += [[*(RING_INNER * spoke), *-spoke, 0.18, 1], [*(RING_OUTER * spoke), *spoke, 0.2, 1]]
    table = np.array(rows)
    return Edges(table[:, :2], table[:, 2:4], table[:, 4], table[:, 5] != 0)
