"""How a record's variance is shared among frequencies."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from videogrammetry._arrays import Floats
from videogrammetry._errors import InputError
from videogrammetry._series import Series
from videogrammetry.tank.waves._dispersion import FRESH_WATER_KG_M3, GRAVITY_M_S2, group_speed
from videogrammetry.tank.waves._period import dominant_period
from videogrammetry.tank.waves._sampling import checked, detrended, stretches

FEWEST_PERIODS = 3
_TAPERED_PERIODS = 5  # at each end
_BANDS_TO_PEAK = 50
_REGULAR_SHARE = 0.9  # of the variance round the peak, lying in the peak itself

Stretches = list[tuple[Floats, Floats]]


class Lines(NamedTuple):
    """The variance (n,) at each frequency of each stretch's own transform, in no order."""

    frequency_hz: Floats
    variance: Floats

    def within(self, lowest_hz: float, highest_hz: float) -> "Lines":
        kept = (self.frequency_hz >= lowest_hz) & (self.frequency_hz < highest_hz)
        return Lines(self.frequency_hz[kept], self.variance[kept])

    def moment(self, order: int) -> float:
        return float(self.variance @ self.frequency_hz**order)

    def power_w_m(self, depth_m: float, density_kg_m3: float) -> Floats:
        return density_kg_m3 * GRAVITY_M_S2 * self.variance * group_speed(1 / self.frequency_hz, depth_m)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One-sided, in bands of equal width."""

    frequency_hz: Floats
    density_m2_hz: Floats
    amplitude_m: Floats
    """Of the sine that has the band's variance."""
    power_w_m: Floats
    """In each band."""


def analysed(channels: list[Series], period_s: float, band_hz: tuple[float, float] | None = None) -> Stretches:
    """The stretches that are long enough for a spectrum, each without its mean and slope."""
    found = stretches(channels, period_s, FEWEST_PERIODS)
    if not found:
        duration = min(s.times_s[-1] for s in channels) - max(s.times_s[0] for s in channels)
        raise InputError(
            f"The record is too short to analyse: its {max(duration, 0):.3g} s do not hold {FEWEST_PERIODS} periods of "
            f"{period_s:.3g} s without a gap. Record ten waves or more."
        )
    return [(times, _in_band(times, detrended(times, values), band_hz)) for times, values in found]


def _in_band(times_s: Floats, level: Floats, band_hz: tuple[float, float] | None) -> Floats:
    """The cosine transform mirrors the ends, so no step arises there to ring."""
    if band_hz is None:
        return level
    frequencies = np.arange(len(times_s)) / (2 * np.ptp(times_s))
    return fft.idct(fft.dct(level, 1) * ((frequencies >= band_hz[0]) & (frequencies <= band_hz[1])), 1)


def taper(times_s: Floats, period_s: float) -> tuple[Floats, Floats]:
    """A window that rises and falls as a cosine, and its rate of change."""
    rise_s = min(_TAPERED_PERIODS * period_s, np.ptp(times_s) / 2)
    from_start, to_end = times_s - times_s[0], times_s[-1] - times_s
    angle = np.pi * np.minimum(np.minimum(from_start, to_end) / rise_s, 1)
    return (1 - np.cos(angle)) / 2, np.pi / (2 * rise_s) * np.sin(angle) * np.sign(to_end - from_start)


def transform(times_s: Floats, tapered: Floats) -> tuple[Floats, np.ndarray]:
    """Frequencies above zero, and the transform of `tapered` (..., n) at them."""
    size = fft.next_fast_len(len(times_s), real=True)
    return fft.rfftfreq(size, np.ptp(times_s) / (len(times_s) - 1))[1:], fft.rfft(tapered, size)[..., 1:]


def durations(found: Stretches) -> Floats:
    return np.array([np.ptp(times) * len(times) / (len(times) - 1) for times, _ in found])


def lines(found: Stretches, period_s: float) -> Lines:
    """Of the first channel. The taper shapes the spectrum, but the total is the untapered variance."""
    parts = []
    for (times, values), share in zip(found, durations(found) / durations(found).sum(), strict=True):
        frequencies, amplitudes = transform(times, values[0] * taper(times, period_s)[0])
        power = np.abs(amplitudes) ** 2
        parts.append([frequencies, power * share * np.mean(values[0] ** 2) / (power.sum() or 1)])
    return Lines(*np.concatenate(parts, axis=1))


def is_regular(found: Lines, period_s: float, shortest_s: float) -> bool:
    """Whether the waves are of one period, as far as a stretch of `shortest_s` can tell."""
    peak, reach = 1 / period_s, max(0.05 / period_s, 1.6 / shortest_s)
    in_peak, round_it = found.within(peak - reach, peak + reach), found.within(0.5 * peak, 1.5 * peak)
    return in_peak.moment(0) > max(_REGULAR_SHARE * round_it.moment(0), 0.5 * found.moment(0))


def spectrum(
    series: Series, depth_m: float, density_kg_m3: float = FRESH_WATER_KG_M3, segment_s: float | None = None
) -> Spectrum:
    """The amplitude, variance and power spectra of a surface elevation.

    By default each stretch between gaps is transformed whole, and the bands add up to the figures of `wave_statistics`.
    With `segment_s` it is Welch's estimate, from Hann windows of that length that overlap by half.
    """
    series = checked(series)
    period_s = dominant_period(series)
    found = analysed([series], period_s)
    fine = lines(found, period_s) if segment_s is None else _welch(found, segment_s)
    return banded(fine, found, period_s, depth_m, density_kg_m3, segment_s)


def banded(
    fine: Lines, found: Stretches, period_s: float, depth_m: float, density_kg_m3: float, segment_s: float | None = None
) -> Spectrum:
    width = float(fine.frequency_hz[0])
    if segment_s is None:
        coarsest = float(transform(*min(found, key=lambda stretch: len(stretch[0])))[0][0])
        # An odd number of lines to a band centres it.
        width = coarsest * (2 * int(1 / (2 * _BANDS_TO_PEAK * period_s * coarsest)) + 1)
    bands = np.maximum(np.rint(fine.frequency_hz / width).astype(int), 1) - 1
    variance, power = np.bincount(bands, fine.variance), np.bincount(bands, fine.power_w_m(depth_m, density_kg_m3))
    return Spectrum(width * np.arange(1, len(variance) + 1), variance / width, np.sqrt(2 * variance), power)


def _welch(found: Stretches, segment_s: float) -> Lines:
    steps = durations(found) / [len(times) for times, _ in found]
    size, longest = (round(segment_s / steps[0]) if 0 < segment_s < np.inf else 0), durations(found).max()
    long = [(values[0], step) for (_, values), step in zip(found, steps, strict=True) if values.shape[1] >= size]
    if size < 8 or not long:
        raise InputError(
            f"A segment of {segment_s:g} s does not fit: it needs 8 samples; the longest stretch is {longest:.4g} s."
        )
    densities = [signal.welch(values, 1 / step, "hann", size)[1][1:] for values, step in long]
    width = 1 / (size * long[0][1])
    density = np.average(densities, axis=0, weights=[len(values) for values, _ in long])
    return Lines(width * np.arange(1, len(density) + 1), density * width)
