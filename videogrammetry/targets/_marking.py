"""Marking one image: its coded targets, then its dots."""

from dataclasses import dataclass

import numpy as np

from videogrammetry._arrays import Bools, Floats, Image
from videogrammetry.targets._aruco import ArucoFamily
from videogrammetry.targets._dots import Polarity, find_dots
from videogrammetry.targets._edge_fit import Straightener
from videogrammetry.targets._marks import OUTLINE_POINTS, CodedMarks, Dots, Marks, Rejection
from videogrammetry.targets._ring_codes import RingCode
from videogrammetry.targets._ring_reader import find_ring_codes
from videogrammetry.targets._shapes import arc

Family = ArucoFamily | RingCode


@dataclass(frozen=True, eq=False)
class MarkingOptions:
    family: Family | None = None
    polarity: Polarity | None = "light"
    """Of the dots; None looks for no dots."""
    ids: frozenset[int] | None = None
    """The coded targets in use, if they are known."""
    ignore: tuple[tuple[float, float, float, float], ...] = ()
    """Rectangles of left, top, right and bottom in which nothing is marked."""


def mark_image(
    image: Image, options: MarkingOptions, straighten: Straightener | None = None
) -> tuple[Marks, list[Rejection]]:
    coded, rejections = CodedMarks(), list[Rejection]()
    if isinstance(options.family, ArucoFamily):
        coded, rejections = options.family.find(image, straighten)
    elif options.family:
        coded, rejections = find_ring_codes(image, options.family)
    dots = Dots()
    if options.polarity:
        # A target that could not be read is still no place for dots.
        circle = arc(1.0, points=OUTLINE_POINTS + 1)[:-1]
        unread = [0.85 * r.radius_px * circle + r[:2] for r in rejections]
        dots, turned_down = find_dots(image, options.polarity, np.array([*coded.outlines, *unread]))
        dots, rejections = dots[~_ignored(dots.centres, options)], rejections + turned_down
    coded = coded[~_ignored(coded.centres, options)]
    doubts = {
        "is seen twice": (coded.ids[:, None] == coded.ids).sum(axis=1) > 1,
        "is not among the ids in use": np.array([options.ids is not None and i not in options.ids for i in coded.ids]),
    }
    sure = np.ones(len(coded), bool)
    for reason, doubtful in doubts.items():
        for i in np.flatnonzero(doubtful):
            radius = float(np.linalg.norm(coded.outlines[i] - coded.centres[i], axis=1).max())
            rejections.append(Rejection.at(coded.centres[i], radius, f"code {coded.ids[i]} {reason}"))
            sure[i] = False
    return Marks(dots, coded[sure]), rejections


def _ignored(pixels: Floats, options: MarkingOptions) -> Bools:
    boxes = np.reshape(options.ignore, (-1, 1, 4))
    return np.asarray(((pixels >= boxes[..., :2]) & (pixels <= boxes[..., 2:])).all(axis=2).any(axis=0))
