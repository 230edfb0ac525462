"""Linear wave theory, and the analysis of gauge records."""

from videogrammetry._series import Series
from videogrammetry.tank.waves._dispersion import (
    group_speed,
    shoaling_coefficient,
    ursell_number,
    wave_power,
    wavelength,
    wavenumber,
)
from videogrammetry.tank.waves._period import dominant_period
from videogrammetry.tank.waves._phase import PhaseAverage, crest_times, phase_average
from videogrammetry.tank.waves._spectrum import Spectrum, spectrum
from videogrammetry.tank.waves._statistics import WaveStatistics, wave_statistics

__all__ = [
    "PhaseAverage",
    "Series",
    "Spectrum",
    "WaveStatistics",
    "crest_times",
    "dominant_period",
    "group_speed",
    "phase_average",
    "shoaling_coefficient",
    "spectrum",
    "ursell_number",
    "wave_power",
    "wave_statistics",
    "wavelength",
    "wavenumber",
]
