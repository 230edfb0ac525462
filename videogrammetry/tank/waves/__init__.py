"""Linear wave theory, and the analysis of gauge records."""

from videogrammetry.tank.waves._dispersion import (
    group_speed,
    shoaling_coefficient,
    ursell_number,
    wave_power,
    wavelength,
    wavenumber,
)

__all__ = ["group_speed", "shoaling_coefficient", "ursell_number", "wave_power", "wavelength", "wavenumber"]
