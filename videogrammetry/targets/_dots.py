"""Plain round dots, light or dark."""

from typing import Literal

import cv2
import numpy as np

from videogrammetry._arrays import Floats, Image
from videogrammetry._errors import InputError
from videogrammetry._limits import MAX_DOTS_PER_FRAME
from videogrammetry.targets import _centroids as column
from videogrammetry.targets._blobs import find_blobs, noise_level
from videogrammetry.targets._marks import Dots, Rejection, half_axes, inside_outlines

Polarity = Literal["light", "dark"]

_CONTRAST_OVER_NOISE = 6.0


def as_light(image: Image, polarity: Polarity) -> Image:
    """The image, inverted if need be so that its marks are light."""
    if polarity == "light":
        return image
    return cv2.bitwise_not(image) if image.dtype == np.uint8 else 255 - image


def measured_blobs(light: Image, contrast_over_noise: float = _CONTRAST_OVER_NOISE) -> tuple[Floats, Floats]:
    """The rough outlines (n, 7) and the measurements (n, 11) of the light blobs."""
    blobs = find_blobs(light, max(contrast_over_noise * noise_level(light), 8.0), 4 * MAX_DOTS_PER_FRAME)
    return blobs, column.measure_blobs(light, blobs)


def find_dots(image: Image, polarity: Polarity, targets: Floats | None = None) -> tuple[Dots, list[Rejection]]:
    """The dots outside the outlines (k, 16, 2) of coded `targets`, and the blobs that were turned down."""
    blobs, rows = measured_blobs(as_light(image, polarity))
    major, minor = half_axes(rows[:, column.XX : column.YY + 1])
    # The rim of a small or noisy dot is ragged by chance.
    ragged = (0.04 + 2 * rows[:, column.NOISE]) / np.maximum(minor, 1)
    in_target = inside_outlines(blobs[:, :2], targets) if targets is not None else np.zeros(len(blobs), bool)
    faults = {
        "part of a coded target": in_target,
        "cut by the image's edge": ~np.isfinite(rows).all(axis=1),
        "too small": major < 1.3,
        "too thin": minor < 0.14 * major,
        "faint against its surround": rows[:, column.NOISE] > 1 / _CONTRAST_OVER_NOISE,
        "not an ellipse": (rows[:, column.LOPSIDED] > 0.03 + ragged)
        | (rows[:, column.SQUARE] > 0.04 + ragged)
        | (rows[:, column.FILL] < 0.96 - 2 * ragged),
    }
    good, rejections = np.ones(len(blobs), bool), []
    radii = half_axes(blobs[:, 2:5])[0]
    for reason, faulty in faults.items():
        rejections += [Rejection(*map(float, (*blobs[i, :2], radii[i])), reason) for i in np.flatnonzero(faulty & good)]
        good &= ~faulty
    rows = rows[good]
    if len(rows) > MAX_DOTS_PER_FRAME:
        raise InputError(f"A frame holds over {MAX_DOTS_PER_FRAME:,} dots, which is the limit. Check `dots.polarity`.")
    contrast = rows[:, column.CONTRAST]
    typical = np.average(contrast, weights=contrast * major[good]) if len(rows) else 1.0
    sigmas = np.sqrt(0.5 + 0.5 * (typical / contrast) ** 2)
    return Dots(rows[:, :2], rows[:, column.XX : column.YY + 1], sigmas), rejections
