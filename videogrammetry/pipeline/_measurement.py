"""Everything that a run has found."""

from dataclasses import dataclass

from videogrammetry.pipeline._project import Project
from videogrammetry.pipeline._timing import Timing
from videogrammetry.surfaces._history import CellHistory
from videogrammetry.tracking._rig import Rig
from videogrammetry.tracking._setup import Setup
from videogrammetry.tracking._tracks import Tracks


@dataclass(frozen=True, eq=False)
class Measurement:
    project: Project
    setup: Setup
    timing: Timing
    rig: Rig
    tracks: Tracks
    cells: list[CellHistory]
    warnings: list[str]
    """Of the stages themselves; the advice is added in the summary."""
