"""A flat target's centre, from a homography fitted to every printed edge.

The lens's distortion is taken out first, and one more term takes up ink that spreads or light that blooms. A
homography has no eccentricity, whether the edges are straight or round. All targets of an image are fitted at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from videogrammetry._arrays import Bools, Floats, Image, unit
from videogrammetry.targets._sampling import find_edges, transformed

Straightener = Callable[[Floats], Floats]
"""Maps pixels (..., 2) to a plane in which straight lines are straight."""

_LEAST_SHARE = 0.8  # of a target's edges, that must be found and fit


class Edges(NamedTuple):
    """Places on a target's edges, as (target, edge, ...), in the target's own plane."""

    places: Floats
    normals: Floats
    """From ink to paper."""
    clearances: Floats
    """The distance to the next parallel edge."""
    printed: Bools


def fit_targets(
    image: Image, image_from_target: Floats, edges: Edges, straighten: Straightener
) -> tuple[Floats, Floats]:
    """Each target's centre (target, 2), NaN if too much of it is hidden, and its homography (target, 3, 3), refined."""
    # A start that is good near the middle may miss the outer edges, so they are sought again after each rough fit.
    for _ in range(3):
        pixels, scales, found = _edges_seen(image, image_from_target, edges, 8.0)
        target_from_image = np.linalg.inv(image_from_target)
        correction, _ = _fitted(transformed(target_from_image, pixels), edges, scales, found)
        before, image_from_target = image_from_target, np.linalg.inv(correction @ target_from_image)
        if np.abs(transformed(image_from_target, edges.places) - transformed(before, edges.places)).max() < 1.5:
            break
    pixels, scales, found = _edges_seen(image, image_from_target, edges, 3.5)
    straight = straighten(pixels)
    found &= np.isfinite(straight[..., 0])
    straight = np.nan_to_num(straight)
    straight = (straight - straight.mean(axis=1, keepdims=True)) / (straight.std(axis=(1, 2), keepdims=True) + 1e-12)
    seen = transformed(_homographies(straight, transformed(np.linalg.inv(image_from_target), pixels), found), straight)
    correction, fitting = _fitted(seen, edges, scales, found)
    x, y = np.moveaxis(transformed(correction, seen), 2, 0)
    centres = _solved(np.dstack([np.ones_like(x), x, y, x * x, x * y, y * y]), pixels, found)[:, 0]
    whole = fitting.sum(axis=1) >= _LEAST_SHARE * edges.printed.sum(axis=1)
    return np.where(whole[:, None], centres, np.nan), image_from_target


def _edges_seen(image: Image, image_from_target: Floats, edges: Edges, reach_px: float) -> tuple[Floats, Floats, Bools]:
    """The edges' pixels, the pixels across each for one unit of the target, and which were found."""
    pixels = transformed(image_from_target, edges.places)
    across = (transformed(image_from_target, edges.places + 1e-3 * edges.normals) - pixels) * 1e3
    along = transformed(image_from_target, edges.places + 1e-3 * edges.normals[..., ::-1] * [-1, 1]) - pixels
    normals = unit(along)[..., ::-1] * [1, -1]
    scales = (across * normals).sum(axis=2)
    reaches = np.clip(0.6 * edges.clearances * scales, 2.0, np.maximum(reach_px, 0.03 * scales))
    offsets, heights, printed = np.full(scales.shape, np.nan), np.zeros(scales.shape), edges.printed
    offsets[printed], heights[printed] = find_edges(image, pixels[printed], normals[printed], reaches[printed])
    found = np.isfinite(offsets) & (heights > 0.25 * _medians(heights, printed))
    return pixels + np.where(found, offsets, 0)[..., None] * normals, scales, found


def _medians(values: Floats, used: Bools) -> Floats:
    ranked = np.sort(np.where(used, values, np.inf), axis=1)
    return np.take_along_axis(ranked, used.sum(axis=1, keepdims=True) // 2, axis=1)


def _solved(design: Floats, wanted: Floats, weights: Floats | Bools) -> Floats:
    """Weighted least squares for each target; one with too few edges gets an answer that is then not used."""
    weighted = design.mT * weights[:, None]
    return np.linalg.solve(weighted @ design + 1e-9 * np.eye(design.shape[2]), weighted @ wanted)


def _small_homographies(terms: Floats) -> Floats:
    return np.eye(3) + np.pad(terms[:, :8, 0], [(0, 0), (0, 1)]).reshape(-1, 3, 3)


def _homographies(source: Floats, target: Floats, used: Bools) -> Floats:
    lifted, blank = np.dstack([source, np.ones(used.shape)]), np.zeros((*used.shape, 3))
    rows = [
        np.dstack([lifted, blank, -target[..., :1] * source]),
        np.dstack([blank, lifted, -target[..., 1:] * source]),
    ]
    wanted = np.hstack([(target - source)[..., :1], (target - source)[..., 1:]])
    return _small_homographies(_solved(np.hstack(rows), wanted, np.hstack([used, used])))


def _fitted(seen: Floats, edges: Edges, scales: Floats, found: Bools) -> tuple[Floats, Bools]:
    """The small homography that lays `seen` on their edges, and which of them it fits."""
    (x, y), (m, n) = np.moveaxis(seen, 2, 0), np.moveaxis(edges.normals * scales[..., None], 2, 0)
    radial = m * x + n * y
    design = np.dstack([m * x, m * y, m, n * x, n * y, n, -radial * x, -radial * y, np.ones_like(x)])
    wanted = (m * edges.places[..., 0] + n * edges.places[..., 1] - radial)[..., None]
    found = found & (found.sum(axis=1, keepdims=True) >= 0.3 * edges.printed.sum(axis=1, keepdims=True))
    weights = found.astype(float)
    for _ in range(4):
        terms = _solved(design, wanted, weights)
        errors = np.abs(design @ terms - wanted)[..., 0]
        weights = found / (1 + (errors / (4 * _medians(errors, found) + 0.02)) ** 2)
    return _small_homographies(terms), found & (errors < 0.5 + 0.005 * scales)
