"""Estimates of where dots were while they were hidden."""

import numpy as np

from videogrammetry._arrays import Floats
from videogrammetry.tracking._motion import carry

_FURTHEST = 5.0  # spacings from a measured dot
_LARGEST_SIGMA = 0.25  # spacings


def fill_gaps(tracks: Floats, sigmas: Floats, spacing: float) -> tuple[Floats, Floats]:
    """Estimates (epoch, dot, 3) and their sigmas (epoch, dot) where `tracks` is NaN; NaN where there is no telling.

    A hidden dot is moved as its measured neighbours move, forwards from its last sighting and backwards from its next.
    """
    forward, forward_sigmas = _carried(tracks, sigmas, spacing)
    backward, backward_sigmas = (values[::-1] for values in _carried(tracks[::-1], sigmas[::-1], spacing))
    share = np.nan_to_num(backward_sigmas**2 / (forward_sigmas**2 + backward_sigmas**2), nan=0.5)[..., None]
    filled = share * np.where(np.isnan(forward), backward, forward) + (1 - share) * np.where(
        np.isnan(backward), forward, backward
    )
    # The two estimates rest on the same neighbours, so their mean is no surer than the better one.
    filled_sigmas = np.fmin(forward_sigmas, backward_sigmas)
    usable = np.isnan(tracks[..., 0]) & (filled_sigmas < _LARGEST_SIGMA * spacing)
    return np.where(usable[..., None], filled, np.nan), np.where(usable, filled_sigmas, np.nan)


def _carried(tracks: Floats, sigmas: Floats, spacing: float) -> tuple[Floats, Floats]:
    places, errors = tracks.copy(), sigmas.copy()
    measured = np.isfinite(tracks[..., 0])
    before = 0
    for epoch in range(1, len(tracks)):
        if not measured[epoch].any():
            continue
        guides = np.flatnonzero(measured[epoch] & measured[before])
        hidden = np.flatnonzero(~measured[epoch] & np.isfinite(places[before, :, 0]))
        if len(guides) >= 6 and len(hidden):
            carried = carry(places[before], guides, tracks[epoch, guides] - tracks[before, guides], hidden, spacing)
            near = carried.distances < _FURTHEST
            places[epoch, hidden[near]] = (places[before, hidden] + carried.moves)[near]
            # What a linear fit misses is curvature: it grows with the square of the reach, and adds up over time.
            drift = carried.unevenness * (0.5 + carried.distances**2 + 2 * carried.levers**2)
            errors[epoch, hidden[near]] = (errors[before, hidden] + drift)[near]
        before = epoch
    return places, errors
