"""The laser wave gauge: from pictures of a spot on a float to the water's elevation."""

from videogrammetry.tank.laser._calibration import LaserCalibration, calibrate_laser
from videogrammetry.tank.laser._resampling import resample
from videogrammetry.tank.laser._spot import Spot, find_spot

__all__ = ["LaserCalibration", "Spot", "calibrate_laser", "find_spot", "resample"]
