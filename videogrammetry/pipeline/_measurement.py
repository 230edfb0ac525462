"""Everything that a run has found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from videogrammetry._errors import InputError
from videogrammetry._wording import ranges
from videogrammetry.accuracy._tallies import MARKS, PIXELS2, POINTS, Tallies
from videogrammetry.pipeline._project import Project
from videogrammetry.pipeline._timing import Timing
from videogrammetry.pipeline._tracking import Tracks
from videogrammetry.surfaces._history import CellHistory
from videogrammetry.tracking._rig import Rig
from videogrammetry.tracking._setup import Setup
from videogrammetry.tracking._tracks import TrackedEpoch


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

    @cached_property
    def typical(self) -> tuple[int, TrackedEpoch]:
        """Of the epochs that have nearly the most dots, the one with the middle residual, and its row."""
        dots = self.tallies.regions[:, 0]
        rows = np.flatnonzero(dots[:, POINTS] >= 0.95 * dots[:, POINTS].max())
        row = int(rows[(dots[rows, PIXELS2] / dots[rows, MARKS]).argsort()[len(rows) // 2]])
        return row, self.tracks.epoch(row)

    @property
    def reference_row(self) -> int:
        """Of the epoch of no displacement and no strain."""
        rows, wanted = np.flatnonzero(self.tallies.regions[:, 0, POINTS]), self.project.keys.output.reference_frame
        frames = self.timing.epochs.numbers[rows]
        if wanted is not None and wanted not in frames:
            raise InputError(f"`reference_frame` {wanted} has no measured dots. Choose among {ranges(frames)}.")
        return int(rows[0 if wanted is None else frames.searchsorted(wanted)])
