"""Boards of dots: a plain or staggered grid, and PhotoModeler's calibration sheet."""

from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np
from scipy.spatial import KDTree

from videogrammetry._arrays import Floats, Image
from videogrammetry.optics._camera import Camera
from videogrammetry.optics._eccentricity import circles, eccentricity
from videogrammetry.targets._dots import find_dots
from videogrammetry.targets._marks import Dots, half_axes
from videogrammetry.targets._ring_codes import SHEET_DOT_RADIUS, SHEET_SECTORS, photomodeler_sheet
from videogrammetry.targets._ring_reader import find_ring_codes
from videogrammetry.targets._sampling import transformed
from videogrammetry.targets._shapes import Artwork, arc, placed, ring_part

_BOARD_NORMAL = np.array([0.0, 0.0, 1.0])
_SHEET_TARGETS = {1001: 11, 1002: 18, 1003: 81, 1004: 88}  # places in the grid, row by row from the top


@dataclass(frozen=True)
class DotGrid:
    columns: int
    rows: int
    pitch: float
    diameter: float
    staggered: bool = False
    """Every second row is shifted by half a pitch and rows are half a pitch apart, as in OpenCV's asymmetric grid."""

    @property
    def points(self) -> Floats:
        y, x = np.indices((self.rows, self.columns)).reshape(2, -1).astype(float)
        if self.staggered:
            x, y = x + y % 2 / 2, y / 2
        return self.pitch * np.column_stack([x + 0.5, y + 0.5, np.zeros(x.size)])

    @property
    def symmetric(self) -> bool:
        return not self.staggered or self.rows % 2 == 0

    @property
    def extent(self) -> tuple[float, float]:
        width, height = self.points[:, :2].max(axis=0) + self.pitch / 2
        return width, height

    def artwork(self) -> Artwork:
        return [arc(self.diameter / 2) + point[:2] for point in self.points]

    def marking_bias(self, camera: Camera, points: Floats) -> Floats:
        return eccentricity(camera, circles(points, _BOARD_NORMAL, self.diameter / 2))

    def diagnose(self, image: Image) -> str | None:
        return "A dot grid must be wholly in view, and its columns and rows count dots."

    def find(self, image: Image) -> Floats:
        """The pixel (n, 2) of each point, NaN where it is not seen."""
        basis = self.pitch * (np.array([[0.5, 0.5], [-0.5, 0.5]]) if self.staggered else np.eye(2))
        wanted = np.rint((self.points - self.points[0])[:, :2] @ np.linalg.inv(basis)).astype(int)
        for polarity in ("dark", "light"):
            dots, _ = find_dots(image, polarity)
            if len(dots) >= 0.9 * len(wanted):
                largest = np.argsort(-half_axes(dots.moments)[0])[: len(wanted)]
                central = np.linalg.norm(dots.centres[largest] - np.median(dots.centres[largest], axis=0), axis=1)
                for seed in largest[np.argsort(central)[:3]]:
                    pixels = _laid_on(_lattice(dots, seed, self.rows + self.columns), wanted)
                    if pixels is not None:
                        return pixels
        return np.full((len(wanted), 2), np.nan)


def _lattice(dots: Dots, seed: int, reach: int) -> dict[tuple[int, int], Floats]:
    """The dots in step with `seed` and its neighbours, by their lattice coordinates."""
    major = half_axes(dots.moments)[0]
    offsets = dots.centres[np.abs(np.log(major / major[seed])) < 0.4] - dots.centres[seed]
    offsets = offsets[np.argsort(np.linalg.norm(offsets, axis=1))[1:9]]
    if len(offsets) < 4:
        return {}
    turns = offsets[0, 0] * offsets[:, 1] - offsets[0, 1] * offsets[:, 0]
    second = offsets[np.argmax(turns > 0.5 * np.linalg.norm(offsets[0]) * np.linalg.norm(offsets, axis=1))]
    places = np.array(list(product(range(-reach, reach + 1), repeat=2)), float)
    pixels = np.full_like(places, np.nan)
    block = np.flatnonzero(np.abs(places).max(axis=1) <= 1)
    distances, nearest = KDTree(dots.centres).query(dots.centres[seed] + places[block] @ [offsets[0], second])
    close = distances < 0.3 * np.linalg.norm(offsets[0])
    if close.sum() < 7 or not turns.max() > 0:
        return {}
    pixels[block[close]] = dots.centres[nearest[close]]
    pixels = _grown(places, pixels, dots, 1.5)
    return {(int(x), int(y)): pixel for (x, y), pixel in zip(places, pixels, strict=True) if np.isfinite(pixel[0])}


def _laid_on(lattice: dict[tuple[int, int], Floats], wanted: Floats) -> Floats | None:
    """The lattice's pixels in the order of the `wanted` coordinates, under whichever change of basis fits."""
    if not 0.9 * len(wanted) <= len(lattice) <= len(wanted):
        return None
    found, index = np.array(list(lattice)), {tuple(place): i for i, place in enumerate(wanted)}
    for a, b, c, d in product(range(-2, 3), repeat=4):
        if a * d - b * c == 1:
            places = found @ [[a, b], [c, d]]
            places += np.rint(wanted.mean(axis=0) - places.mean(axis=0)).astype(int)
            if all(tuple(place) in index for place in places):
                pixels = np.full((len(wanted), 2), np.nan)
                pixels[[index[tuple(place)] for place in places]] = list(lattice.values())
                return pixels
    return None


def _grown(places: Floats, pixels: Floats, dots: Dots, reach: float) -> Floats:
    """Fill in `pixels` (n, 2) for the grid's `places` (n, 2), in pitches, outwards from those that are known."""
    pixels, tree = pixels.copy(), KDTree(dots.centres)
    taken = set(tree.query(pixels[np.isfinite(pixels[:, 0])], distance_upper_bound=0.1)[1])
    while True:
        known, unknown = np.flatnonzero(np.isfinite(pixels[:, 0])), np.flatnonzero(np.isnan(pixels[:, 0]))
        distances, nearest = KDTree(places[known]).query(places[unknown], min(16, len(known)))
        before = len(taken)
        for place, near in zip(unknown[distances[:, 0] <= reach], nearest[distances[:, 0] <= reach], strict=True):
            image_from_board = cv2.findHomography(places[known[near]], pixels[known[near]])[0]
            if image_from_board is None:
                continue
            expected, *steps = transformed(image_from_board, places[place] + [[0, 0], [0.1, 0], [0, 0.1]])
            distance, dot = tree.query(expected)
            if dot not in taken and distance < 2.5 * np.linalg.norm(steps - expected, axis=1).min():
                pixels[place] = dots.centres[dot]
                taken.add(dot)
        if len(taken) == before:
            return pixels


@dataclass(frozen=True)
class PhotoModelerSheet:
    """Ten by ten dots, of which four are the centres of coded targets."""

    pitch: float
    symmetric = False

    @property
    def _grid(self) -> DotGrid:
        return DotGrid(10, 10, self.pitch, 2 * SHEET_DOT_RADIUS * self.pitch)

    @property
    def points(self) -> Floats:
        return self._grid.points

    @property
    def extent(self) -> tuple[float, float]:
        return self._grid.extent

    def marking_bias(self, camera: Camera, points: Floats) -> Floats:
        return self._grid.marking_bias(camera, points)

    def diagnose(self, image: Image) -> str | None:
        return "All four of the sheet's coded targets must be in view."

    def artwork(self) -> Artwork:
        family, artwork = photomodeler_sheet(), self._grid.artwork()
        for target, place in _SHEET_TARGETS.items():
            starts = [-np.radians(67.5 + 45 * sector) for sector in SHEET_SECTORS[target]]
            ring = [ring_part(family.inner, family.outer, start, start + np.pi / 4) for start in starts]
            artwork += placed(ring, self.points[place, :2], SHEET_DOT_RADIUS * self.pitch)
        return artwork

    def find(self, image: Image) -> Floats:
        """The pixel (n, 2) of each point, NaN where it is not seen."""
        pixels = np.full((100, 2), np.nan)
        coded, _ = find_ring_codes(image, photomodeler_sheet(), ("dark",))
        if sorted(coded.ids) != list(_SHEET_TARGETS):
            return pixels
        pixels[[_SHEET_TARGETS[target] for target in coded.ids]] = coded.centres
        dots, _ = find_dots(image, "dark", coded.outlines)
        dots = dots[half_axes(dots.moments)[0] > 0.4 * half_axes(coded.moments)[0].min()]
        return _grown(self.points[:, :2] / self.pitch, pixels, dots, 1.5) if len(dots) else pixels
