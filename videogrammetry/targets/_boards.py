"""Any calibration board."""

from videogrammetry.targets._chequered import CharucoBoard, Chessboard
from videogrammetry.targets._dotted import DotGrid, PhotoModelerSheet

Board = CharucoBoard | Chessboard | DotGrid | PhotoModelerSheet
"""Each has `points`, `pitch`, `extent` and `symmetric`, and `find`, `diagnose`, `marking_bias` and `artwork`."""
