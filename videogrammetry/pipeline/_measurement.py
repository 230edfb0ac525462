"""Everything that a run has found."""

from dataclasses import dataclass

from videogrammetry.accuracy._tallies import Tallies
from videogrammetry.pipeline._project import Project
from videogrammetry.pipeline._timing import Timing
from videogrammetry.pipeline._tracking import Tracks
from videogrammetry.surfaces._history import CellHistory
from videogrammetry.tracking._rig import Rig
from videogrammetry.tracking._setup import Setup


@dataclass(frozen=True, eq=False)
class Measurement:
    project: Project
    setup: Setup
    timing: Timing
    rig: Rig
    tracks: Tracks
    tallies: Tallies
    cells: list[CellHistory]
    warnings: list[str]
    """Of the stages themselves; the advice is added in the summary."""
