"""The power that a membrane's cells absorb, from their airflow and from their filmed volumes."""

from videogrammetry.tank.power._absorption import Absorption, CellPower, absorbed_power
from videogrammetry.tank.power._alignment import Alignment, align
from videogrammetry.tank.power._froude import froude_factor
from videogrammetry.tank.power._signals import CellSignals

__all__ = ["Absorption", "Alignment", "CellPower", "CellSignals", "absorbed_power", "align", "froude_factor"]
