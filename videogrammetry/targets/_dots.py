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
    contrast, noise = rows[:, column.CONTRAST], rows[:, column.NOISE]
    faults = {
        "part of a coded target": inside_outlines(blobs[:, :2], np.empty((0, 16, 2)) if targets is None else targets),
        "cut by the image's edge": ~np.isfinite(rows).all(axis=1),
        "too small": major < 1.3,
        "too thin": minor < 0.14 * major,
        "too faint": noise > 1 / _CONTRAST_OVER_NOISE,
    }
    raggedness = _raggedness(rows, minor)
    plausible = ~np.any(list(faults.values()), axis=0) & (raggedness < 2.5)
    weights = np.where(plausible, contrast**2 * np.minimum(minor, 4) ** 2, 0)

    def typical(values: Floats) -> float:
        """Among the strong blobs."""
        order = np.argsort(np.where(plausible, values, np.inf))
        return (
            float(values[order[np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]])
            if plausible.any()
            else 1.0
        )

    # Dim light leaves the ratio of ink to paper as it is, so a weak blob with a poor ratio is only texture.
    strength = contrast / typical(contrast)
    ratio = contrast / np.maximum(blobs[:, 5] if polarity == "light" else 255 - blobs[:, 6], 1)
    faults["too faint"] |= (strength < 0.1) | ((strength < 0.3) & ((ratio < 0.4 * typical(ratio)) | (noise > 0.07)))
    # Painted dots are all a little ragged; what matters is to be much more so than the rest.
    faults["not an ellipse"] = raggedness > (np.clip(3 * typical(raggedness), 1, 2.5) if plausible.sum() >= 20 else 1)
    good, rejections = np.ones(len(blobs), bool), []
    radii = half_axes(blobs[:, 2:5])[0]
    for reason, faulty in faults.items():
        rejections += [Rejection.at(blobs[i], radii[i], reason) for i in np.flatnonzero(faulty & good)]
        good &= ~faulty
    if good.sum() > MAX_DOTS_PER_FRAME:
        raise InputError(f"A frame holds over {MAX_DOTS_PER_FRAME:,} dots, which is the limit. Check `dots.polarity`.")
    sigmas = np.sqrt(0.5 + 0.5 / strength[good] ** 2)
    return Dots(rows[good, :2], rows[good, column.XX : column.YY + 1], sigmas), rejections


def _raggedness(rows: Floats, minor: Floats) -> Floats:
    """How far a rim is from an ellipse, over the most that noise and pixels do to a clean dot of its size."""
    chance = (0.04 + 2 * rows[:, column.NOISE]) / np.maximum(minor, 1)
    departures = [rows[:, column.LOPSIDED], rows[:, column.SQUARE], 1 - rows[:, column.FILL]]
    return np.max(np.divide(departures, [0.03 + chance, 0.04 + chance, 0.04 + 2 * chance]), axis=0)
