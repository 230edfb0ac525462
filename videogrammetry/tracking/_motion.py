"""A dot's movement, judged from that of its neighbours."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from videogrammetry._arrays import Floats, Ints
from videogrammetry.adjustment._intersection import inverses

_NEIGHBOURS = 10


class Carried(NamedTuple):
    moves: Floats
    distances: Floats
    """To the nearest neighbour that was used, in spacings."""
    levers: Floats
    """To the neighbours' weighted middle, in spacings: how far the fit is extrapolated."""
    unevenness: Floats
    """The RMS of the neighbours' movement that the local fit leaves over."""


def carry(places: Floats, known: Ints, moves: Floats, wanted: Ints, spacing: float) -> Carried:
    """The movement of `places[wanted]`, by a local linear fit to the `moves` of `places[known]`, less its own."""
    count = min(_NEIGHBOURS + 1, len(known))
    distances, nearest = KDTree(places[known]).query(places[wanted], np.arange(1, count + 1))
    distances = np.where((known[nearest] == wanted[:, None]) & (count > 1), np.inf, distances / spacing)
    closest = distances.min(axis=1, keepdims=True)
    weights = ((1 + closest**2) / (1 + distances**2)) ** 2
    offsets, local = (places[known[nearest]] - places[wanted, None]) / spacing, moves[nearest]
    for robust in (True, False):
        weights = weights / weights.sum(axis=1, keepdims=True)
        middle, mean = weights[:, None] @ offsets, weights[:, None] @ local
        weighted = ((offsets - middle) * weights[..., None]).transpose(0, 2, 1)
        slopes = inverses(weighted @ (offsets - middle) + 0.02 * np.eye(3)) @ (weighted @ (local - mean))
        errors2 = np.square(local - mean - (offsets - middle) @ slopes).sum(axis=2)
        if robust:
            weights = weights / (1 + errors2 / (4 * np.median(errors2, axis=1, keepdims=True) + 1e-8 * spacing**2)) ** 2
    return Carried(
        (mean - middle @ slopes)[:, 0],
        closest[:, 0],
        np.linalg.norm(middle[:, 0], axis=1),
        np.sqrt((weights * errors2).sum(axis=1)),
    )
